"""Decide which calculated level each published one is.

J, parity and the shells of the electrons must agree. Among the levels that remain, the
pairing is the assignment of least cost. Costs are like χ²: the square of the miss in
energy over its expected size, plus penalties for lines of the wrong strength.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache

import numpy as np
from scipy.optimize import linear_sum_assignment

from photoion_astropy.atomic.provenance import COMPUTED, LABORATORY
from photoion_astropy.atomic.records import Floats

from ..configurations import ORBITALS, moved, occupations
from ..levels import Level, ListedLevel, Strengths, ranks

#: The number of a calculated level, and the published level that it is.
Pairs = dict[int, ListedLevel]

_UNPAIRED = 16.0
_OTHER_CONFIGURATION = 3.0
# The costs of wholly different line strengths, and of strength in a forbidden line.
_OTHER_STRENGTHS, _LS_FORBIDDEN = 14.0, 4.0
# A second source is drawn to the level that a first gave the same energy or term.
_SAME_ENERGY, _SAME_TERM = -12.0, -3.0
# Two calculations may give this share of mixed levels to different configurations.
_MISCOUNTED = 0.1
# Lines with a gf below this tell nothing.
_FAINT = 0.01
# Lines closer than this fraction of their energy are never taken to be resolved.
_UNRESOLVED = 1e-4
# A member of a blend counts if it has this share of the strongest one's strength.
_PART_OF_BLEND = 0.3


def pair_sources(
    levels: Sequence[Level], sources: Sequence[Sequence[ListedLevel]]
) -> list[Pairs]:
    """Pair each source's levels with calculated ones, the most trusted source first."""
    paired: list[Pairs] = []
    for listed in sources:
        paired.append(_Pairing(levels, listed, paired).solve() if listed else {})
    return paired


def best_listings(
    levels: Sequence[Level], sources: Sequence[Sequence[ListedLevel]]
) -> Pairs:
    """Return one published energy for each excited level that has any.

    A later source wins only where it agrees and is at least twice as precise. Theory
    and experiment do not displace each other.
    """
    found: Pairs = {}
    for pairs in pair_sources(levels, sources):
        for number, entry in pairs.items():
            if entry.energy > 0 and levels[number].energy > 0:
                first = found.setdefault(number, entry)
                agrees = abs(entry.energy - first.energy) < 2 * first.uncertainty
                sharper = entry.uncertainty < first.uncertainty / 2
                if agrees and sharper and entry.kind == first.kind:
                    found[number] = replace(entry, strengths=first.strengths)
                elif not agrees:
                    found[number] = replace(first, rival=entry)
    blends = defaultdict(list)
    for number, entry in found.items():
        blends[round(math.log(entry.energy), 8)].append(number)
    for numbers in blends.values():
        if len(numbers) > 1:
            found |= _split_blend(levels, {n: found[n] for n in numbers})
    return found


def _split_blend(levels: Sequence[Level], blend: Pairs) -> Pairs:
    """Part the levels to which a source gives one energy, keeping their mean there.

    The calculation says how far apart they are, and the source that they are not
    resolved. A faint member far from the rest was not really seen, so it only guides.
    """
    members = [levels[number] for number in blend]
    weights = np.array([total_gf(e) + 1e-3 * (e.two_j + 1) for e in members])
    energy = np.array([level.energy for level in members])
    first = next(iter(blend.values()))
    resolution = max(2 * first.uncertainty, _UNRESOLVED * first.energy)
    seen = np.abs(energy - energy[np.argmax(weights)]) < resolution
    seen |= weights > _PART_OF_BLEND * weights.max()
    calculated = energy - np.average(energy[seen], weights=weights[seen])
    # A calculated splitting is taken to be good to half of itself.
    trust = resolution**2 / (resolution**2 + np.ptp(energy[seen]) ** 2 / 4)
    split = {}
    for (number, entry), offset, is_seen in zip(
        blend.items(), calculated.tolist(), seen, strict=True
    ):
        shift = trust * offset if is_seen else offset / 2
        split[number] = replace(
            entry,
            energy=entry.energy + shift,
            uncertainty=math.hypot(entry.uncertainty, shift),
            kind=entry.kind if is_seen or entry.kind != LABORATORY else COMPUTED,
        )
    return split


class _Pairing:
    """The pairing of one source's levels."""

    def __init__(
        self,
        levels: Sequence[Level],
        listed: Sequence[ListedLevel],
        earlier: Sequence[Pairs],
    ) -> None:
        self._levels, self._earlier = levels, earlier
        self._ground = min(levels, key=lambda level: level.energy).configuration
        self._ground_terms = {
            (entry.two_j, rank): entry.term
            for entry, rank in zip(listed, ranks(listed), strict=True)
            if entry.configuration == self._ground and entry.term
        }
        calculated = {level.configuration for level in levels}
        candidates, entries = defaultdict(list), defaultdict(list)
        for number, level in enumerate(levels):
            candidates[shells(level.configuration), level.two_j].append(number)
        for entry in listed:
            if entry.configuration in calculated:
                entries[shells(entry.configuration), entry.two_j].append(entry)
        self._first_offsets = _configuration_offsets(levels, listed)
        self._groups = [
            (group, candidates[key], self._identity_costs(group, candidates[key]))
            for key, group in entries.items()
            if candidates[key]
        ]

    def solve(self) -> Pairs:
        """Pair twice: a loose first pass finds how far each configuration is off."""
        residuals = defaultdict(list)
        for number, entry in self._assign(self._first_offsets, tolerance=2.0).items():
            for key in (entry.configuration, core(entry.configuration)):
                residuals[key].append(entry.position - self._levels[number].energy)
        offsets = {k: float(np.median(r)) for k, r in residuals.items() if len(r) > 2}
        return self._assign(offsets, tolerance=0.7)

    def _assign(self, offsets: Mapping[str, float], tolerance: float) -> Pairs:
        pairs = {}
        for group, numbers, identity in self._groups:
            levels = [self._levels[number] for number in numbers]
            position = np.array([entry.position for entry in group])[:, None]
            offset = [
                offsets.get(e.configuration, offsets.get(core(e.configuration), 0.0))
                for e in group
            ]
            miss = position - np.c_[offset] - [level.energy for level in levels]
            scale = np.hypot(
                tolerance + 3e-4 * position,
                [strong_line_error(level, self._ground) for level in levels],
            )
            # Each added column leaves one entry unpaired.
            unpaired = np.full((len(group), len(group)), _UNPAIRED)
            cost = np.hstack([(miss / scale) ** 2 + identity, unpaired])
            for row, column in zip(*linear_sum_assignment(cost), strict=True):
                if column < len(numbers):
                    pairs[numbers[column]] = group[row]
        return pairs

    def _identity_costs(self, group: list[ListedLevel], numbers: list[int]) -> Floats:
        """All that tells levels apart other than their energies, an entry a row."""
        levels = [self._levels[number] for number in numbers]
        names = np.array([level.configuration for level in levels])
        lowers = list({key for level in levels for key in level.strengths or ()})
        gf = np.array([_in_order(level.strengths, lowers) for level in levels])
        known = np.array([level.strengths is not None for level in levels])
        cost = np.zeros((len(group), len(levels)))
        for row, entry in zip(cost, group, strict=True):
            row += _OTHER_CONFIGURATION * (names != entry.configuration)
            if entry.strengths is not None:
                listed = _in_order(entry.strengths, lowers)
                row += known * _OTHER_STRENGTHS * strength_mismatch(listed, gf)
            elif entry.term:
                row += self._selection_rule_costs(entry.term, lowers, gf)
        for pairs in self._earlier:
            for column, number in enumerate(numbers):
                if number in pairs:
                    cost[:, column] += [_kinship(e, pairs[number]) for e in group]
        return cost

    def _selection_rule_costs(
        self, term: str, lowers: list[tuple[int, int]], gf: Floats
    ) -> Floats:
        """Favour the levels whose strength lies in lines that LS coupling allows."""
        # Allowed strength counts double, for it is the strong lines that are observed.
        signs = [
            -2 if _is_allowed(term, other) else 1 if other else 0
            for other in (self._ground_terms.get(key, "") for key in lowers)
        ]
        total = gf.sum(axis=1)
        return _LS_FORBIDDEN * (gf @ signs) / (total + 0.3 * total.max() + _FAINT)


def _configuration_offsets(
    levels: Sequence[Level], listed: Sequence[ListedLevel]
) -> dict[str, float]:
    """How far above ours a source puts each configuration that it lists whole.

    A source's own calculation can be out by more than the spacing of the levels, and
    pairing by nearness would then slip by one all along the array.
    """
    ours, theirs = defaultdict(list), defaultdict(list)
    for level in levels:
        ours[level.configuration].append(level.energy)
    for entry in listed:
        theirs[entry.configuration].append(entry.position)
    return {
        name: float(np.mean(positions) - np.mean(ours[name]))
        for name, positions in theirs.items()
        if abs(len(positions) - len(ours[name])) <= _MISCOUNTED * len(ours[name])
    }


def strength_mismatch(first: Floats, second: Floats) -> Floats:
    """From 0 for lines of equal gf to 1 for strong lines with nothing in common."""
    difference = np.sum((np.sqrt(first) - np.sqrt(second)) ** 2, axis=-1)
    return difference / (first.sum(axis=-1) + second.sum(axis=-1) + _FAINT)


def total_gf(level: Level | ListedLevel) -> float:
    """The summed gf of a level's lines to the ground configuration."""
    return sum((level.strengths or {}).values())


def strong_line_error(level: Level, ground: str) -> float:
    """The error (eV) to expect in a level on account of its strong lines.

    The exchange integral that makes a line strong also raises its upper level, and a
    small basis overrates it. That is worst where the electron stays in its shell.
    """
    strength = total_gf(level) / (level.two_j + 1)
    in_shell = shells(level.configuration)[1:] == shells(ground)[1:]
    return (0.05 * level.energy if in_shell else 1.0) * strength / (strength + 0.5)


@cache
def shells(configuration: str) -> tuple[int, ...]:
    """The parity, then each electron's n: what interacting configurations share."""
    occupied = occupations(configuration)
    parity = sum(ell * q for (_, ell), q in occupied.items()) % 2
    return (parity, *(n for (n, _), q in occupied.items() for _ in range(q)))


@cache
def core(configuration: str) -> str:
    """The configuration without its outermost electron."""
    return moved(configuration, max(occupations(configuration)), None)


def _in_order(strengths: Strengths | None, lowers: list[tuple[int, int]]) -> Floats:
    return np.array([(strengths or {}).get(key, 0.0) for key in lowers])


def _is_allowed(term: str, other: str) -> bool:
    """Whether a dipole joins two LS terms: the same spin, and L within one."""
    if len(term) != 2 or len(other) != 2 or term[0] != other[0]:
        return False
    first, second = (ORBITALS.find(name[1].lower()) for name in (term, other))
    return abs(first - second) <= 1 <= first + second


def _kinship(entry: ListedLevel, earlier: ListedLevel) -> float:
    """The cost of giving ``entry`` the level that ``earlier`` already has."""
    if abs(entry.energy - earlier.energy) < max(entry.uncertainty, earlier.uncertainty):
        return _SAME_ENERGY
    same = (entry.configuration, entry.term) == (earlier.configuration, earlier.term)
    return _SAME_TERM if same and entry.term else 0.0
