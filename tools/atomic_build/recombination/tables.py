"""Solve the recombination of an ion with 3 to 10 electrons."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from photoion_astropy.atomic import records
from photoion_astropy.atomic.names import Species

from ..adopted_rates import (
    Tables,
    comparison,
    dielectronic_factor,
    published_rates,
    total,
)
from ..writing import empty
from .adoption import adopt
from .capture import radiative_rates
from .cascade import Network, States, Steps
from .promotion import Promotions
from .rydberg import Ladder
from .spectrum import (
    KT_EMPHASIS,
    Lines,
    continua,
    single_lines,
    strongest_lines,
)
from .structure import Structure

_HIGHEST_SINGLE_SHELL = 14
_ROWS = 560
# Yields below this are stored as none, so that cool gas has no trace of hot lines.
_FEWEST_PHOTONS = 1e-12


class Solution(NamedTuple):
    """An ion's tables, before its lines are matched with its absorption lines."""

    rates: records.RecombinationRates
    continua: records.RecombinationContinua
    lines: Lines
    #: In the absorption file's style, for the first lines: those that are not blends.
    names: list[str]


def build(species: Species, references: Path) -> Tables:
    """Return the tables of the recombination that forms an ion with 3 to 10 electrons.

    The ion's absorption file must exist.
    """
    return _tabulate(species, solve(species, references))


def solve(species: Species, references: Path) -> Solution:
    """Follow every capture, radiative or dielectronic, down to the ground level."""
    structure = Structure(species, references)
    ion, calculated = structure.ion, len(structure.levels)
    ladder = Ladder(ion, _HIGHEST_SINGLE_SHELL)
    promoted = Promotions(species, structure, ladder)
    network = Network(
        States.joined([ladder.network.states, promoted.states]),
        Steps.joined([ladder.network.steps, promoted.steps]),
    )
    source = np.vstack([ladder.dielectronic, promoted.dielectronic])
    source[:calculated] = structure.dielectronic
    captures = radiative_rates(ladder.capture.strength, ion.charge)
    own = records.RecombinationRates(
        radiative=captures.sum(axis=0), dielectronic=network.chance_to_stay() @ source
    )
    published = published_rates(species, references)
    print(f"{species.name} over Badnell's rates: {comparison(own, published)}")
    factor = dielectronic_factor(own, published)
    rates = replace(own, dielectronic=factor * own.dielectronic)
    source *= factor
    source[ladder.capture.state] += captures

    flow = network.flow(source / total(rates))
    if stranded := network.stranded(flow):
        raise RuntimeError(
            f"{species.name} leaves electrons in {', '.join(stranded)}, with no way "
            "down. Have FAC calculate forbidden decays from there."
        )
    # X-rays are what is observed, so harder lines are named first.
    named, blends = strongest_lines(
        network, network.steps.is_line, flow, KT_EMPHASIS, _ROWS, prefer_hard=True
    )
    lines, steps = single_lines(network, named, flow), network.steps[named]
    names = list(lines.label)
    for row, (lower, upper) in enumerate(zip(steps.lower, steps.upper, strict=True)):
        if upper < calculated:
            lines.label[row] = names[row] = structure.label(lower, upper)
        elif lower == 0 and upper < len(ladder.network.states):
            names[row] = structure.series_label(network.states[[upper]])
    return Solution(
        rates,
        continua(ion, network, ladder.capture, total(rates), keep_ground=False),
        Lines.joined([lines, blends]),
        names,
    )


def _tabulate(species: Species, solution: Solution) -> Tables:
    """Match the lines with the absorption file's, and make the records."""
    adopt(species, solution.lines, solution.names)
    lines = solution.lines[np.argsort(solution.lines.energy, kind="stable")]
    lines.photons[lines.photons < _FEWEST_PHOTONS] = 0
    return Tables(
        solution.rates,
        records.RecombinationLines(**lines.transitions(), photons=lines.photons),
        solution.continua,
        empty(records.TwoPhoton),
        empty(records.Triplet),
    )
