"""A network of states, and the flow of electrons down it (the paper's eq:recmatrix)."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.constants import eV, hbar
from scipy.sparse.linalg import spsolve_triangular

from photoion_astropy.atomic.records import Flags, Floats, Indices
from photoion_astropy.kernels.arrays import group_sums

from ..levels import Anchored

# A share of the recombinations that may be lost without notice.
_FEW_ELECTRONS = 1e-3


@dataclass(frozen=True)
class Columns:
    """Arrays of one length."""

    def __len__(self) -> int:
        return len(getattr(self, fields(self)[0].name))

    def __getitem__(self, rows: Any) -> Self:
        return type(self)(*(getattr(self, f.name)[rows] for f in fields(self)))

    @classmethod
    def of(cls, **columns: Any) -> Self:
        """Build from arrays and from scalars, which are repeated."""
        arrays = np.broadcast_arrays(*map(np.atleast_1d, columns.values()))
        return cls(**dict(zip(columns, map(np.array, arrays), strict=True)))

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        """Put several sets of rows end to end."""
        names = [f.name for f in fields(cls)]
        return cls(*(np.concatenate([getattr(p, n) for p in parts]) for n in names))


@dataclass(frozen=True)
class States(Columns):
    """Levels, or groups of them. Energies are in eV above the ground level."""

    name: NDArray[np.object_]
    energy: Floats
    uncertainty: Floats
    measured: Flags
    source: NDArray[np.object_]
    weight: Floats
    #: Quantum numbers of the outer electron, and the parent level that it orbits.
    n: Indices
    ell: Indices
    core: Indices
    #: Twice K (see `recoupling`), or ``ANY_K`` if the cascade need not remember it.
    two_k: Indices
    #: Total rate of autoionization.
    auger: Floats

    @classmethod
    def anchored(cls, names: list[str], best: list[Anchored], **columns: Any) -> Self:
        """Build from levels' names, their best energies and the other columns."""
        return cls.of(
            name=np.array(names, dtype=object),
            energy=[level.energy for level in best],
            uncertainty=[level.uncertainty for level in best],
            measured=[level.measured for level in best],
            source=np.array([level.source for level in best], dtype=object),
            **columns,
        )


@dataclass(frozen=True)
class Steps(Columns):
    """Transitions. Each leads to a state with a smaller index."""

    upper: Indices
    lower: Indices
    rate: Floats
    #: False for a two-photon decay, and for sharing out a group among its levels.
    is_line: Flags


class Capture(NamedTuple):
    """Radiative capture: the states that it reaches, and a row of strengths each."""

    state: Indices
    strength: Floats


@dataclass(frozen=True)
class Network:
    """An ion's states and the transitions between them."""

    states: States
    steps: Steps

    def __post_init__(self) -> None:
        if np.any(self.steps.lower >= self.steps.upper):
            raise ValueError("A transition leads to a state with a larger index.")

    @cached_property
    def radiative(self) -> Floats:
        """Each state's total rate of radiative decay."""
        return group_sums(self.steps.upper, self.steps.rate, len(self.states))

    @cached_property
    def branch(self) -> Floats:
        """Each step's share of its upper state's radiative decays."""
        return self.steps.rate / self.radiative[self.steps.upper]

    @cached_property
    def survival(self) -> Floats:
        """Each state's chance of not autoionizing."""
        return survival(self.radiative, self.states.auger)

    @cached_property
    def width(self) -> Floats:
        """Each state's natural width, in eV."""
        shares_out = self.steps.upper[~self.steps.is_line & (self.steps.lower > 0)]
        rate = self.radiative + self.states.auger
        rate[shares_out] = 0
        return hbar / eV * rate

    def flow(self, source: Floats) -> Floats:
        """Return the rate at which each state radiates, one column a source.

        A source counts only the electrons that radiate from the state they arrive in.
        """
        return spsolve_triangular(self._matrix, source, lower=False, unit_diagonal=True)

    def stranded(self, flow: Floats) -> list[str]:
        """Name the states beyond n = 2 that cannot decay, but that electrons reach."""
        stuck = (self.radiative + self.states.auger == 0) & (self.states.n > 2)
        return list(self.states.name[stuck & (flow.max(axis=1) > _FEW_ELECTRONS)])

    def chance_to_stay(self) -> Floats:
        """Return, for a state that radiates, the chance that no later one ionizes."""
        ends = (self.radiative == 0).astype(float)
        return spsolve_triangular(self._matrix.T, ends, lower=True, unit_diagonal=True)

    @cached_property
    def _matrix(self) -> sparse.csc_array:
        size, steps = len(self.states), self.steps
        passed_on = self.branch * self.survival[steps.lower]
        feeds = sparse.csc_array((passed_on, (steps.lower, steps.upper)), (size, size))
        matrix = sparse.eye_array(size, format="csc") - feeds
        # SciPy 1.14's triangular solver takes only 32-bit indices.
        matrix.indices = matrix.indices.astype(np.intc)
        matrix.indptr = matrix.indptr.astype(np.intc)
        return matrix


def survival(radiative: Floats, auger: Floats) -> Floats:
    """The chance of not autoionizing, which is 1 for a state with no decay at all."""
    total = radiative + auger
    return np.divide(radiative, total, out=np.ones_like(total), where=total > 0)
