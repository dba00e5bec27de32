"""Give levels and lines the energies and names of the ion's absorption file."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment

from photoion_astropy.atomic import records
from photoion_astropy.atomic.names import Species
from photoion_astropy.atomic.tables import load

from ..absorption.calculation import Key, calculation
from ..configurations import occupations
from ..levels import Anchored, Level
from .spectrum import Lines

# Costs are squares of a difference in energy over its uncertainty.
_OTHER_NAME = 2.0
_UNMATCHED = 9.0
# Two calculations of one line may differ by this (eV), however sure each is.
_LEAST_UNCERTAINTY = 0.1
# Up to this n, the two calculations have the same configurations.
_HIGHEST_SHARED_N = 3


def with_shared_energies(
    species: Species,
    levels: Sequence[Level],
    own: Sequence[Anchored],
    best: Mapping[Key, Anchored],
) -> list[Anchored]:
    """Give the lowest ``levels`` the absorption build's ``best`` in place of ``own``.

    That build anchors a whole sequence. So it corrects an ion that has no measurements,
    and finds a misidentified one that would mislead an ion alone.
    """
    known, energies = calculation(species).levels, list(best.values())
    theirs = _by_symmetry([known[key] for key in best])
    shared = {
        number: energies[other]
        for symmetry, numbers in _by_symmetry(levels).items()
        if len(numbers) == len(theirs[symmetry])
        for number, other in zip(numbers, theirs[symmetry], strict=True)
    }
    return [shared.get(number, energy) for number, energy in enumerate(own)]


def _by_symmetry(levels: Sequence[Level]) -> dict[tuple[int, int, int], list[int]]:
    """Group the low levels with a full K shell by n, parity and J, in rising energy."""
    groups = defaultdict(list)
    for number in sorted(range(len(levels)), key=lambda i: levels[i].energy):
        level = levels[number]
        occupied = occupations(level.configuration)
        n = max(occupied)[0]
        if n <= _HIGHEST_SHARED_N and occupied.get((1, 0)) == 2:
            groups[n, level.parity, level.two_j].append(number)
    return groups


def adopt(species: Species, lines: Lines, names: Sequence[str]) -> None:
    """Change in place those ``lines`` that the absorption file lists too.

    ``names`` are theirs in that file's style. Two calculations may order close levels
    differently, so lines are paired by energy among those of one array and J.
    """
    listed = _listed(species)
    theirs = defaultdict(list)
    for row, label in enumerate(listed.label):
        theirs[_array_and_j(label)].append(row)
    ours = defaultdict(list)
    for row, name in enumerate(names):
        ours[_array_and_j(name)].append(row)
    # A line that finds no partner must not keep a name that another one has.
    lines.label[np.isin(lines.label, listed.label)] += "'"
    for array in ours.keys() & theirs.keys():
        rows, other = np.array(ours[array]), listed[theirs[array]]
        variance = np.add.outer(lines.uncertainty[rows] ** 2, other.uncertainty**2)
        cost = np.subtract.outer(lines.energy[rows], other.energy) ** 2
        cost /= variance + _LEAST_UNCERTAINTY**2
        cost += _OTHER_NAME * np.not_equal.outer(
            [names[row] for row in rows], [_plain(label) for label in other.label]
        )
        pairs = np.array(linear_sum_assignment(np.minimum(cost, _UNMATCHED)))
        mine, partner = pairs[:, cost[tuple(pairs)] < _UNMATCHED]
        for column in ("energy", "width", "uncertainty", "measured", "label", "source"):
            getattr(lines, column)[rows[mine]] = getattr(other, column)[partner]


def _plain(label: str) -> str:
    """Drop the mark of a namesake, and a nickname such as the 3C of ``1P1 (3C)``."""
    return re.sub(r"( \(\w+\))?'*$", "", label)


def _array_and_j(label: str) -> str:
    """Keep a label's configurations and J, but not its terms or ranks."""
    return re.sub(r" \d[A-Z](?=\d)", " J=", re.sub(r"#\d+", "", _plain(label)))


def _listed(species: Species) -> Lines:
    """The lines that the ion absorbs, and those that it then emits, each once."""
    decays = np.unique(load(records.Decays, species).emitted)
    parts = [
        Lines(
            1e3 * table.energy,
            1e3 * table.width,
            1e3 * table.uncertainty,
            table.measured,
            table.label.astype(object),
            table.source.astype(object),
            photons=np.zeros(len(table.energy)),
        )[rows]
        for table, rows in (
            (load(records.AbsorptionLines, species), slice(None)),
            (load(records.EmittedLines, species), decays),
        )
    ]
    every = Lines.joined(parts)
    return every[np.unique(every.label, return_index=True)[1]]
