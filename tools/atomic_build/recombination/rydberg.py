"""Continue an ion's calculated levels up their Rydberg series.

An outer electron keeps its quantum defect, and its rates scale as hydrogen's do. A
series of low l takes its capture and its decays from its highest calculated member.
Other decays lead to a *group*, the levels of one n and one `Family`, and are shared
out by statistical weight. High shells are bundled.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from photoion_astropy.atomic.records import Floats, Indices
from photoion_astropy.kernels.arrays import group_sums

from ..configurations import ORBITALS
from ..labels import write_j
from ..levels import Anchored
from .capture import KT, hydrogenic_strengths, resonant_rates
from .cascade import Capture, Columns, Network, States, Steps, survival
from .hydrogenic import decay_rates
from .recoupling import ANY_K, shares

#: Series up to this l follow a calculated level, and the rest follow hydrogen.
HIGHEST_PENETRATING = 3

_HIGHEST_SHELL = 3000
_BUNDLE_RATIO = 1.25
_SAMPLES_PER_BUNDLE = 12
# Quantum defects drift with n, by about this share of themselves.
_DEFECT_DRIFT = 0.03
# A state's decays that are weaker than this share of its strongest are left out.
_NEGLIGIBLE = 1e-4


@dataclass(frozen=True)
class Series(Columns):
    """Rydberg series: an outer electron of one l coupled to one parent level."""

    #: Follows the outer electron's name, to tell the series apart.
    suffix: NDArray[np.object_]
    core: Indices
    ell: Indices
    two_k: Indices
    weight: Floats
    defect: Floats
    #: The highest calculated member, or -1 where l > `HIGHEST_PENETRATING`.
    template: Indices
    #: Rate of autoionization to each parent level, divided by `core_overlap`.
    auger: Floats


@dataclass(frozen=True)
class Ion:
    """What is calculated level by level."""

    #: Of the parent ion.
    charge: int
    threshold: Anchored
    #: The binding energy of a Rydberg electron, times its n².
    rydberg: float
    levels: Network
    #: A row of strengths for every level.
    strength: Floats
    #: The parent's levels, in eV above its own ground.
    cores: Network
    series: Series


class Family(NamedTuple):
    """What the levels of a group share."""

    core: int
    ell: int
    two_k: int


class _Links(NamedTuple):
    """Decays from rows of a `Series` to families."""

    row: Indices
    family: Indices
    #: A share of the outer electron's rate, or the rate of the core's decay.
    size: Floats


class Shell(NamedTuple):
    """One shell, or a bundle of them that its middle one stands for."""

    first: int
    last: int

    @property
    def n(self) -> int:
        return round(np.sqrt(self.first * self.last))

    @property
    def size(self) -> int:
        return self.last - self.first + 1

    @property
    def name(self) -> str:
        return f"({self.first}-{self.last})" if self.size > 1 else str(self.first)


def orbital_letter(ell: int) -> str:
    """The letter for an l, or the number in brackets where the alphabet runs out."""
    return ORBITALS[ell] if ell < len(ORBITALS) else f"[{ell}]"


def core_overlap(n: Floats | float, ell: Indices) -> Floats:
    """How an orbital's density near the core depends on its n."""
    factors = 1 - (np.arange(ell.max() + 1) / np.asarray(n)[..., None]) ** 2
    return np.cumprod(factors, axis=-1)[..., ell] / np.asarray(n)[..., None] ** 3


class Ladder:
    """An ion's network with its Rydberg states, and the captures that feed them."""

    def __init__(self, ion: Ion, highest_single: int) -> None:
        self._ion = ion
        levels = ion.levels.states
        self._top = int(levels.n.max())
        self._highest_ell = int(ion.series.ell.max())
        self.shells = _shells(highest_single)
        self._hydrogen = ion.charge**4 * _shell_rates(self.shells, self._highest_ell)
        columns = np.transpose([ion.series.core, ion.series.ell, ion.series.two_k])
        self._series_families = [Family(*row) for row in columns.tolist()]
        self._core_momenta = [round(g) - 1 for g in ion.cores.states.weight]
        resolved = set(self._series_families)
        families = sorted(resolved | {f._replace(two_k=ANY_K) for f in resolved})
        self._families = {family: number for number, family in enumerate(families)}
        self._family_ell = np.array([family.ell for family in families])
        self._outer_links, self._core_links = self._link_outer(), self._link_cores()
        #: The state that stands for ``[shell, family]``, or -1.
        self._groups = np.full((len(self.shells), len(families)), -1)
        #: The state of ``[shell, series]``, or -1.
        self.members = np.full((len(self.shells), len(ion.series)), -1)
        self._states, self._steps = [levels], [ion.levels.steps]
        self._count = len(levels)
        self._captures = [Capture(np.arange(len(levels)), ion.strength)]
        self._resonances: list[tuple[Indices, Floats]] = []
        for index in range(2, self._top):
            (rows,) = np.nonzero(levels.n == index + 1)
            self._add_groups(index, levels[rows], rows)
            if np.any(levels.two_k != ANY_K):
                pooled = replace(levels[rows], two_k=np.full(len(rows), ANY_K))
                self._add_groups(index, pooled, rows)
        for index in range(self._top, len(self.shells)):
            self._add_shell(index)
        self.network = Network(States.joined(self._states), Steps.joined(self._steps))
        self.capture = Capture(*map(np.concatenate, zip(*self._captures, strict=True)))
        #: Dielectronic captures into Rydberg states that radiate, as ``[state, kT]``.
        self.dielectronic = np.zeros((len(self.network.states), len(KT)))
        for states, rates in self._resonances:
            self.dielectronic[states] = rates

    def group(self, n: int, core: int, ell: int) -> int:
        """The state that stands for the calculated levels of one n, core and l."""
        return self._groups[n - 1, self._families[Family(core, ell, ANY_K)]]

    def _link_outer(self) -> _Links:
        two_j = self._core_momenta
        return self._links(
            (row, Family(core, new_ell, final), share)
            for row, (core, ell, two_k) in enumerate(self._series_families)
            for new_ell in (ell - 1, ell + 1)
            if 0 <= new_ell <= self._highest_ell
            for final, share in shares(two_j[core], 2 * ell, two_k, 2 * new_ell).items()
        )

    def _link_cores(self) -> _Links:
        cores, two_j = self._ion.cores, self._core_momenta
        steps = cores.steps[cores.branch > _NEGLIGIBLE]
        decays = defaultdict(list)
        for upper, lower, rate in zip(
            steps.upper, steps.lower, steps.rate, strict=True
        ):
            decays[upper].append((lower, rate))
        return self._links(
            (row, Family(lower, ell, final), rate * share)
            for row, (core, ell, two_k) in enumerate(self._series_families)
            for lower, rate in decays[core]
            for final, share in shares(
                2 * ell, two_j[core], two_k, two_j[lower]
            ).items()
        )

    def _links(self, found: Iterable[tuple[int, Family, float]]) -> _Links:
        table = np.reshape([(r, self._families[f], x) for r, f, x in found], (-1, 3))
        rows, families = table[:, :2].T.astype(np.intp)
        return _Links(rows, families, table[:, 2])

    def _add_shell(self, index: int) -> None:
        shell, ion = self.shells[index], self._ion
        (chosen,) = np.nonzero(ion.series.ell < shell.n)
        # A core decays to a lower core, whose states must come first.
        for core in np.unique(ion.series.core):
            rows = chosen[ion.series.core[chosen] == core]
            series = ion.series[rows]
            states = self._describe(shell, series)
            numbers = self._append(states)
            self.members[index, rows] = numbers
            outer = self._outer_decays(index, rows)
            inner = self._core_decays(index, rows)
            steps = Steps.joined([outer, inner])
            steps.upper[:] = numbers[steps.upper]
            self._steps.append(steps)
            self._add_groups(index, states, numbers)
            if core == 0:
                self._captures.append(Capture(numbers, self._strength(shell, series)))
            elif series.auger.any():
                radiative = (
                    group_sums(s.upper, s.rate, len(series)) for s in (outer, inner)
                )
                rates = self._resonant_capture(shell, series, *radiative)
                self._resonances.append((numbers, rates))

    def _append(self, states: States) -> Indices:
        start, self._count = self._count, self._count + len(states)
        self._states.append(states)
        return np.arange(start, self._count)

    def _describe(self, shell: Shell, series: Series) -> States:
        ion, cores = self._ion, self._ion.cores.states
        above_parent = self._above_parent(np.array([shell.n]), series)
        spacing = 2 * ion.rydberg / shell.n**3
        drift = _DEFECT_DRIFT * np.abs(series.defect) + (shell.size - 1) / np.sqrt(12)
        return States.of(
            name=np.array(
                [
                    self._group_name(shell, core, ell) + suffix
                    for core, ell, suffix in zip(
                        series.core, series.ell, series.suffix, strict=True
                    )
                ],
                dtype=object,
            ),
            energy=ion.threshold.energy + above_parent[0],
            uncertainty=np.sqrt(
                ion.threshold.uncertainty**2
                + cores.uncertainty[series.core] ** 2
                + (spacing * drift) ** 2
            ),
            measured=False,
            source=np.array("quantum defect", dtype=object),
            weight=series.weight,
            n=shell.n,
            ell=series.ell,
            core=series.core,
            two_k=series.two_k,
            auger=self._auger(np.array([shell.n]), series)[0].sum(axis=-1),
        )

    def _group_name(self, shell: Shell, core: int, ell: int) -> str:
        return f"{self._ion.cores.states.name[core]}{shell.name}{orbital_letter(ell)}"

    def _above_parent(self, n: Indices, series: Series) -> Floats:
        """Energy above the parent's ground level, as ``[n, series]``."""
        binding = self._ion.rydberg / (n[:, None] - series.defect) ** 2
        return self._ion.cores.states.energy[series.core] - binding

    def _auger(self, n: Indices, series: Series) -> Floats:
        """Rates through the open channels, as ``[n, series, parent level]``."""
        energy = self._above_parent(n, series)[..., None]
        is_open = energy > self._ion.cores.states.energy
        overlap = core_overlap(n.astype(float), series.ell)
        return series.auger * overlap[..., None] * is_open

    def _add_groups(self, index: int, states: States, numbers: Indices) -> None:
        """Add a group for each family among these states of one shell."""
        keys, group = np.unique(
            [states.core, states.ell, states.two_k], axis=1, return_inverse=True
        )
        weight = np.bincount(group, states.weight)
        energy = np.bincount(group, states.weight * states.energy) / weight
        variance = states.uncertainty**2 + (states.energy - energy[group]) ** 2
        families = [Family(*key) for key in keys.T]
        names = [
            self._group_name(self.shells[index], core, ell)
            + f" K={write_j(two_k)}" * int(two_k != ANY_K)
            for core, ell, two_k in families
        ]
        added = self._append(
            States.of(
                name=np.array(names, dtype=object),
                energy=energy,
                uncertainty=np.sqrt(
                    np.bincount(group, states.weight * variance) / weight
                ),
                measured=False,
                source=np.array("mean of levels", dtype=object),
                weight=weight,
                n=self.shells[index].n,
                ell=keys[1],
                core=keys[0],
                two_k=keys[2],
                auger=0.0,
            )
        )
        self._groups[index, [self._families[f] for f in families]] = added
        self._steps.append(
            Steps.of(
                upper=added[group], lower=numbers, rate=states.weight, is_line=False
            )
        )

    def _outer_decays(self, index: int, rows: Indices) -> Steps:
        """Decays of the outer electron; ``upper`` counts these rows of the series."""
        series, links = self._ion.series[rows], _among(self._outer_links, rows)
        ell = series.ell[links.row]
        rises = (self._family_ell[links.family] > ell).astype(int)
        rates = links.size[:, None] * self._hydrogen[index][ell, :index, rises]
        rates[series.template[links.row] >= 0, : self._top - 1] = 0
        strongest = self._hydrogen[index].max(axis=(1, 2))[ell, None]
        target = self._groups[:index, links.family].T
        kept = (rates > _NEGLIGIBLE * strongest) & (target >= 0)
        to_groups = Steps.of(
            upper=links.row[np.nonzero(kept)[0]],
            lower=target[kept],
            rate=rates[kept],
            is_line=True,
        )
        return Steps.joined([to_groups, self._template_decays(index, series)])

    def _template_decays(self, index: int, series: Series) -> Steps:
        levels, steps = self._ion.levels.states, self._ion.levels.steps
        row_of = np.full(len(levels), -1)
        (rows,) = np.nonzero(series.template >= 0)
        row_of[series.template[rows]] = rows
        steps = steps[(row_of[steps.upper] >= 0) & (levels.n[steps.lower] < self._top)]
        ell = levels.ell[steps.upper]
        change = levels.ell[steps.lower] - ell
        key = ell, levels.n[steps.lower] - 1, (change > 0).astype(int)
        here, there = self._hydrogen[index][key], self._hydrogen[self._top - 1][key]
        scale = np.full(len(steps), (self._top / self.shells[index].n) ** 3)
        np.divide(here, there, out=scale, where=(np.abs(change) == 1) & (there > 0))
        return Steps(
            row_of[steps.upper], steps.lower, steps.rate * scale, steps.is_line
        )

    def _core_decays(self, index: int, rows: Indices) -> Steps:
        """Decays of the core under a spectator; ``upper`` counts these rows."""
        links = _among(self._core_links, rows)
        lower = self._groups[index, links.family]
        return Steps.of(upper=links.row, lower=lower, rate=links.size, is_line=True)

    def _strength(self, shell: Shell, series: Series) -> Floats:
        ion = self._ion
        hydrogen = hydrogenic_strengths(shell.n)
        # Every high l drains through the circular orbits, so one l stands for the rest.
        top = self._highest_ell
        hydrogen = np.vstack([hydrogen[:top], hydrogen[top:].sum(axis=0)])
        share = series.weight / (ion.cores.states.weight[0] * (4 * series.ell + 2))
        strength = ion.charge**2 * share[:, None] * hydrogen[series.ell]
        low = series.template >= 0
        ell = series.ell[low]
        strength[low] = (
            ion.strength[series.template[low]]
            * hydrogen[ell]
            / hydrogenic_strengths(self._top)[ell]
        )
        return shell.size * strength

    def _resonant_capture(
        self, shell: Shell, series: Series, outer: Floats, inner: Floats
    ) -> Floats:
        """Sum over a bundle's members, since channels open between one and the next."""
        count = min(shell.size, _SAMPLES_PER_BUNDLE)
        n = shell.first + ((np.arange(count) + 0.5) * shell.size / count).astype(int)
        auger = self._auger(n, series)
        radiative = inner + outer * (shell.n / n[:, None]) ** 3
        weight = shell.size / count * series.weight / self._ion.cores.states.weight[0]
        stabilized = weight * auger[..., 0] * survival(radiative, auger.sum(axis=-1))
        energy = np.maximum(self._above_parent(n, series), 0)
        rates = resonant_rates(stabilized.ravel(), energy.ravel())
        return rates.reshape(count, len(series), -1).sum(axis=0)


def _among(links: _Links, rows: Indices) -> _Links:
    """The links of these series, which are renumbered from 0."""
    kept = np.isin(links.row, rows)
    return _Links(
        np.searchsorted(rows, links.row[kept]), links.family[kept], links.size[kept]
    )


def _shells(highest_single: int) -> list[Shell]:
    shells = [Shell(n, n) for n in range(1, highest_single + 1)]
    while (last := shells[-1].last) < _HIGHEST_SHELL:
        shells.append(Shell(last + 1, int(_BUNDLE_RATIO * last)))
    return shells


def _shell_rates(shells: list[Shell], highest_ell: int) -> Floats:
    """Hydrogen's rates, by upper shell, upper l, lower shell and sign of Δl."""
    rates = np.zeros((len(shells), highest_ell + 1, len(shells), 2))
    for index, lower in enumerate(shells[:-1]):
        uppers = tuple(shell.n for shell in shells[index + 1 :])
        found = decay_rates(lower.n, uppers)[..., : highest_ell + 1].transpose(1, 2, 0)
        rates[index + 1 :, : found.shape[1], index] = lower.size * found
    rates[:, highest_ell, :, 1] = 0
    return rates
