"""Pipes that shift the spectral axis of absorbers and cones, or scale a spectrum.

``shift | a * b`` is evaluated as ``(shift | a) * (shift | b)``, so that each component
keeps its own grid, derivatives and lines.
"""

from collections.abc import Collection, Iterator

import astropy.units as u
import numpy as np
from astropy.modeling import CompoundModel, Model, models

from ..models.core import engine_of
from .astropy_components import (
    CalledComponent,
    LineComponent,
    known_class,
    stated_units,
)
from .components import Band, Component, GasComponent, singles
from .grids import Features, UnresolvedError

_LINEAR = (models.RedshiftScaleFactor, models.Scale, models.Multiply, models.Shift)


def _is_pipe(model: Model) -> bool:
    return isinstance(model, CompoundModel) and model.op == "|"


def _is_linear(model: Model) -> bool:
    if _is_pipe(model):
        return _is_linear(model.left) and _is_linear(model.right)
    return known_class(model, _LINEAR) is not None


def shifts_axis(model: Model) -> bool:
    """Say whether this is a pipe from a linear change of x into a spectrum."""
    return (
        _is_pipe(model)
        and _is_linear(model.left)
        and not _is_linear(model.right)
        and bool(stated_units(model.right))
    )


def scales_result(model: Model) -> bool:
    """Say whether this is a pipe from a spectrum into a plain factor."""
    return (
        _is_pipe(model)
        and known_class(model.right, (models.Scale, models.Multiply)) is not None
        and model.right.factor.unit is None
        and any(engine_of(part) or part.input_units for part in singles(model.left))
    )


class Factor(Component):
    """The constant at the end of a pipe such as ``spectrum | Scale(2)``."""

    is_continuum = is_transmission = True

    def __init__(self, model: Model, first: int) -> None:
        super().__init__(first, 1)
        self.model = model

    def compute(self, energy: np.ndarray, values: np.ndarray) -> np.ndarray:
        return np.broadcast_to(values[0], energy.shape)


class AxisShift:
    """The map x → a x + b at the head of a pipe, with x in ``unit``."""

    def __init__(self, model: Model, first: int, unit: u.UnitBase) -> None:
        self._unit = unit
        self.component = CalledComponent(model, first, unit)
        self._last: tuple[bytes, np.ndarray] | None = None

    def _line(self, values: np.ndarray) -> np.ndarray:
        last = self._last
        if last is None or last[0] != values.tobytes():
            energy = np.array([1.0, 2.0])
            x = u.keV.to(self._unit, energy, u.spectral())
            y = self.component.compute(energy, values)
            if self.component.unit != u.one:
                y = self.component.unit.to(self._unit, y)
            slope = (y[1] - y[0]) / (x[1] - x[0])
            last = self._last = (
                values.tobytes(),
                np.array([slope, y[0] - slope * x[0]]),
            )
        return last[1]

    def inward(self, energy: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Give the energies that the models in the pipe receive."""
        slope, offset = self._line(values)
        x = slope * u.keV.to(self._unit, energy, u.spectral()) + offset
        if not np.all(x > 0):
            raise UnresolvedError(
                "The first model of a pipe takes the spectral axis below zero. Check "
                f"its values, which act on x in {self._unit}."
            )
        return self._unit.to(u.keV, x, u.spectral())

    def outward(self, energy: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Undo `inward`. An energy that nothing leads to gives NaN."""
        slope, offset = self._line(values)
        x = (u.keV.to(self._unit, energy, u.spectral()) - offset) / slope
        return self._unit.to(u.keV, np.where(x > 0, x, np.nan), u.spectral())


class ShiftedComponent(Component):
    """A component behind an `AxisShift`, whose parameters follow its own."""

    def __init__(self, inner: Component, shift: AxisShift) -> None:
        self._inner, self._shift, self._own = inner, shift, inner.indices.size
        self.indices = np.r_[inner.indices, shift.component.indices]
        self.model, self.number, self.unit = inner.model, inner.number, inner.unit
        self.is_transmission = inner.is_transmission

    def _inward(self, energy: np.ndarray, values: np.ndarray) -> np.ndarray:
        return self._shift.inward(energy, values[self._own :])

    def compute(self, energy: np.ndarray, values: np.ndarray) -> np.ndarray:
        return self._inner.compute(self._inward(energy, values), values[: self._own])

    def forget(self) -> None:
        self._last = None

    def features(self, values: np.ndarray, band: Band) -> Features:
        ends = np.outer(band, [1, 1 + 1e-6])
        inner_ends = self._inward(ends, values)
        stretch = np.abs(np.diff(np.log(inner_ends)) / np.diff(np.log(ends))).max()
        low, high = np.sort(inner_ends[:, 0])
        found = self._inner.features(values[: self._own], (low, high))
        breakpoints = self._shift.outward(found.breakpoints, values[self._own :])
        return Features(
            found.width / max(round(stretch, 3), 1), breakpoints[breakpoints > 0]
        )

    def step(self, values: np.ndarray, place: int) -> float:
        if place < self._own:
            return self._inner.step(values[: self._own], place)
        return 1e-8 * max(abs(values[place]), 1)

    def step_limits(self, values: np.ndarray, place: int) -> tuple[float, float]:
        if place < self._own:
            return self._inner.step_limits(values[: self._own], place)
        # As for a velocity, one step may move a line by about a thousandth.
        moved, energy = values.copy(), np.ones(1)
        moved[place] += self.step(values, place)
        change = np.log(self._inward(energy, moved) / self._inward(energy, values))
        return (1e-3 * self.step(values, place) / max(abs(change[0]), 1e-300),) * 2

    def moves_edges(self, place: int) -> bool:
        places = [place] if place < self._own else range(self._own)
        return any(self._inner.moves_edges(each) for each in places)

    def is_column(self, place: int) -> bool:
        return place < self._own and self._inner.is_column(place)

    def exact_derivatives(
        self, energy: np.ndarray, values: np.ndarray, wanted: Collection[int]
    ) -> Iterator[tuple[int, np.ndarray]]:
        return self._inner.exact_derivatives(
            self._inward(energy, values),
            values[: self._own],
            [place for place in wanted if place < self._own],
        )


class ShiftedGas(ShiftedComponent, GasComponent):
    """An absorber or a cone behind an `AxisShift`."""

    _inner: GasComponent

    def __init__(self, inner: GasComponent, shift: AxisShift) -> None:
        ShiftedComponent.__init__(self, inner, shift)
        self.engine, self.emits = inner.engine, inner.emits

    def observed(self, energy: np.ndarray, values: np.ndarray) -> np.ndarray:
        inner = self._inner.observed(energy, values[: self._own])
        return self._shift.outward(inner, values[self._own :])

    def inward(self, energy: np.ndarray, values: np.ndarray) -> np.ndarray:
        return self._inner.inward(self._inward(energy, values), values[: self._own])


class ShiftedLine(ShiftedComponent, LineComponent):
    """One of astropy's line profiles behind an `AxisShift`."""

    _inner: LineComponent

    def centre_and_sigma(self, values: np.ndarray) -> tuple[float, float]:
        centre, sigma = self._inner.centre_and_sigma(values[: self._own])
        ends = np.array([centre, centre + sigma])
        centre, beside = self._shift.outward(ends, values[self._own :])
        return centre, abs(beside - centre)


def shifted(component: Component, shift: AxisShift) -> Component:
    """Put a component behind a shift of the axis."""
    if isinstance(component, GasComponent):
        return ShiftedGas(component, shift)
    if isinstance(component, LineComponent):
        return ShiftedLine(component, shift)
    return ShiftedComponent(component, shift)
