"""Assemble an ion with 3 to 10 electrons from FAC's tables and measured energies.

An excited level is a parent level, its *core*, plus an outer electron. FAC's error lies
mostly in the core, so each level moves with its core's measured energy. That fixes the
resonances of Δn = 0 capture, on which the rates in cool gas depend.
"""

from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.optimize import linear_sum_assignment

from photoion_astropy.atomic.names import Species
from photoion_astropy.atomic.records import Flags, Floats, Indices

from ..absorption.energies import compact_energies, first_threshold, level_energies
from ..anchoring import anchor_levels
from ..configurations import electron_count, moved
from ..fac_output import (
    Radiative,
    read_auger,
    read_levels,
    read_photoionization,
    read_radiative,
)
from ..fac_tables import read_outer_electrons
from ..labels import line_label, name_levels, write_j
from ..levels import Anchored, Level
from . import fac_jobs
from .adoption import with_shared_energies
from .capture import (
    electron_energies,
    hydrogenic_strengths,
    parent_charge,
    resonant_rates,
    tabulated_strength,
)
from .cascade import Network, States, Steps
from .fac_jobs import HIGHEST_MIXED_N, highest_n
from .hydrogenic import RYDBERG
from .recoupling import ANY_K
from .rydberg import HIGHEST_PENETRATING, Ion, Series
from .series import read_series

# Above this n, a level with no measurement follows its core and nothing else.
_HIGHEST_SHIFTED_N = 3
# The error (eV) of FAC's binding energy, times n³.
_BINDING_ERROR = 20.0
# In pairing levels with series, what a different configuration costs, in eV a charge.
_MISMATCH = 0.5


class Structure:
    """The levels to `highest_n`, by rising energy, and the `Ion` that they make."""

    def __init__(self, species: Species, references: Path) -> None:
        self._species, self._references = species, references
        self._charge = parent_charge(species)
        self._rydberg = RYDBERG * self._charge**2
        self._threshold = first_threshold(species)
        self._folder = fac_jobs.low_levels(species)
        every = read_levels(self._folder / "levels.txt")
        count = sum(electron_count(e.configuration) == species.electrons for e in every)
        self._outer = read_outer_electrons(self._folder / "levels.txt")
        self._calculated, self._parents = every[:count], every[count:]
        self._radiative = self._read_decays()

        cores = self._anchor_cores()
        series = read_series(species, self._core_index)
        member = self._pair_with_series(series)
        states = self._anchor_levels(cores, series, member)
        order = np.argsort(states.energy, kind="stable")
        #: Turns FAC's number for a level, of the ion or its parent, into an index.
        self._index = np.concatenate([np.argsort(order), self._core_index])
        #: As FAC describes them, in the order of the ion's levels and of its cores.
        self.levels = [self._calculated[number] for number in order]
        self.cores = [self._parents[n] for n in np.argsort(self._core_index)]
        states, member = states[order], member[order]

        auger, to_ground = self._auger_rates(states, cores)
        states = replace(states, auger=auger)
        (templates,) = np.nonzero(
            (states.n == highest_n(species)) & (states.ell <= HIGHEST_PENETRATING)
        )
        series.template[member[templates]] = templates
        levels = Network(states, self._decays(states, self._radiative.upper < count))
        self.ion = Ion(
            charge=self._charge,
            threshold=self._threshold,
            rydberg=self._rydberg,
            levels=levels,
            strength=self._capture(states, cores.weight[0]),
            cores=Network(cores, self._decays(cores, self._radiative.upper >= count)),
            series=series,
        )
        #: Dielectronic captures into these levels that radiate, as ``[level, kT]``.
        self.dielectronic = resonant_rates(
            states.weight / cores.weight[0] * to_ground * levels.survival,
            np.maximum(states.energy - self._threshold.energy, 0),
        )

    def label(self, lower: int, upper: int) -> str:
        """Name the line between two levels as the absorption tables do."""
        names = self.ion.levels.states.name
        return line_label(
            self.levels[lower], names[lower], self.levels[upper], names[upper]
        )

    def series_label(self, state: States) -> str:
        """Name the line from one Rydberg state to the ground, leaving out its core."""
        core, two_j = self.cores[state.core[0]], round(state.weight[0]) - 1
        configuration = moved(core.configuration, None, (state.n[0], state.ell[0]))
        upper = replace(core, configuration=configuration)
        return line_label(self.levels[0], "", upper, f"J={write_j(two_j)}")

    def _read_decays(self) -> Radiative:
        """All the decays, with those up to n = 3 from a run that mixes the shells."""
        folder = fac_jobs.mixed_decays(self._species)
        mixed = read_radiative(folder / "radiative.txt")
        low = self._outer.n[: len(self._calculated)] <= HIGHEST_MIXED_N
        number = np.empty(low.sum(), dtype=np.intp)
        number[_by_symmetry(folder, len(number))] = _by_symmetry(
            self._folder, len(number)
        )
        mixed = mixed._replace(upper=number[mixed.upper], lower=number[mixed.lower])
        table = read_radiative(self._folder / "radiative.txt")
        higher = table.upper >= len(number)
        return Radiative(
            *(np.append(a, b[higher]) for a, b in zip(mixed, table, strict=True))
        )

    def _anchor_cores(self) -> States:
        parent, ground = fac_jobs.parent_of(self._species), self._parents[0].energy
        levels = [replace(p, energy=p.energy - ground) for p in self._parents]
        names = name_levels(parent, levels, self._references)
        own = anchor_levels(parent, levels, self._references)
        known = compact_energies(parent, self._references)
        cores = States.anchored(
            [f"({name})" for name in names],
            with_shared_energies(parent, levels, own, known),
            weight=[level.two_j + 1.0 for level in levels],
            n=2,
            ell=0,
            core=0,
            two_k=ANY_K,
            auger=0.0,
        )
        order = np.argsort(cores.energy, kind="stable")
        self._core_index = np.argsort(order)
        return cores[order]

    def _pair_with_series(self, series: Series) -> Indices:
        """Find the series of each level above n = 2, from its J, parity and energy."""
        parents = [self._parents[n] for n in np.argsort(self._core_index)[series.core]]
        parity = (np.array([p.parity for p in parents]) + series.ell) % 2
        limit = np.array([p.energy for p in parents])
        symmetries = defaultdict(list)
        for number, level in enumerate(self._calculated):
            if (n := self._outer.n[number]) > 2:
                symmetries[n, level.parity, level.two_j].append(number)
        member = np.full(len(self._calculated), -1)
        for (n, odd, two_j), numbers in symmetries.items():
            (rows,) = np.nonzero(
                (parity == odd) & (series.weight == two_j + 1) & (series.ell < n)
            )
            expected = limit[rows] - self._rydberg / (n - series.defect[rows]) ** 2
            names = [
                moved(parents[r].configuration, None, (n, series.ell[r])) for r in rows
            ]
            levels = [self._calculated[number] for number in numbers]
            cost = np.subtract.outer([e.energy for e in levels], expected) ** 2
            differs = np.array([e.configuration for e in levels])[:, None] != names
            _, chosen = linear_sum_assignment(
                cost + differs * (_MISMATCH * self._charge) ** 2
            )
            member[numbers] = rows[chosen]
        return member

    def _anchor_levels(self, cores: States, series: Series, member: Indices) -> States:
        n, paired = self._outer.n[: len(member)], member >= 0
        core = np.where(paired, series.core[member], 0)
        calculated = np.array([p.energy for p in self._parents])
        shift = self._threshold.energy + cores.energy
        shift[self._core_index] -= calculated
        shifted: list[Level] = [
            replace(level, energy=level.energy + s)
            for level, s in zip(self._calculated, paired * shift[core], strict=True)
        ]
        own = anchor_levels(self._species, shifted, self._references)
        known = level_energies(self._species, self._references)
        best = with_shared_energies(self._species, self._calculated, own, known)
        error = np.hypot(self._threshold.uncertainty, cores.uncertainty[core])
        error = np.hypot(error, _BINDING_ERROR / n**3)
        for i in np.flatnonzero(n > _HIGHEST_SHIFTED_N).tolist():
            if not best[i].measured:
                best[i] = Anchored(shifted[i].energy, error[i], False, "FAC, shifted")
        return States.anchored(
            name_levels(self._species, shifted, self._references),
            best,
            weight=[level.two_j + 1.0 for level in shifted],
            n=n,
            ell=np.where(paired, series.ell[member], self._outer.ell[: len(member)]),
            core=core,
            two_k=np.where(paired, series.two_k[member], ANY_K),
            auger=0.0,
        )

    def _decays(self, states: States, rows: Flags) -> Steps:
        """FAC's rates, moved to the best transition energies."""
        table = self._radiative
        upper, lower = self._index[table.upper[rows]], self._index[table.lower[rows]]
        gap = states.energy[upper] - states.energy[lower]
        rate = table.rate[rows] * (gap / table.energy[rows]) ** 3
        return Steps.of(upper=upper, lower=lower, rate=rate, is_line=True)[rate > 0]

    def _auger_rates(self, states: States, cores: States) -> tuple[Floats, Floats]:
        """Each level's total rate of autoionization, and that to the ground level."""
        table = read_auger(self._folder / "auger.txt")
        bound, free = self._index[table.bound], self._index[table.free]
        is_open = states.energy[bound] > self._threshold.energy + cores.energy[free]
        rate = table.rate * is_open
        size = len(states)
        return (
            np.bincount(bound, rate, size).astype(float),
            np.bincount(bound, rate * (free == 0), size).astype(float),
        )

    def _capture(self, states: States, parent_weight: float) -> Floats:
        share = states.weight / parent_weight
        binding = self._threshold.energy - states.energy
        strength = np.zeros((len(states), len(electron_energies(self._charge))))
        for table in read_photoionization(self._folder / "capture.txt"):
            if binding[i := self._index[table.bound]] > 0:
                strength[i] = tabulated_strength(
                    table, binding[i], share[i], self._charge
                )
        for i in np.flatnonzero(
            (states.core == 0) & (states.ell > HIGHEST_PENETRATING)
        ):
            hydrogen = hydrogenic_strengths(int(states.n[i]))[states.ell[i]]
            strength[i] = (
                self._charge**2 * share[i] / (4 * states.ell[i] + 2) * hydrogen
            )
        return strength


def _by_symmetry(folder: Path, count: int) -> Indices:
    """Sort the first levels of a run by J and parity, and then by n and energy.

    Two runs may differ on the n of a mixed level, but never on its J or parity.
    """
    levels = read_levels(folder / "levels.txt")[:count]
    n = read_outer_electrons(folder / "levels.txt").n[:count]
    energy, *symmetry = np.transpose([(e.energy, e.parity, e.two_j) for e in levels])
    return np.lexsort([energy, n, *symmetry])
