"""Reduce a cascade's lines and continua to short lists, keeping every photon."""

import heapq
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.interpolate import CubicSpline

from photoion_astropy.atomic.records import (
    Flags,
    Floats,
    Indices,
    RecombinationContinua,
)

from ..levels import line_source
from .capture import KT, electron_energies, radiative_rates
from .cascade import Capture, Columns, Network
from .rydberg import Ion

#: Light below this energy (eV) is not listed.
SOFTEST = 50.0
#: The last node (eV) of every cross section.
HARDEST = 1e5
#: How much each of `KT` counts in choosing lines: photoionized gas is at 2 to 50 eV.
KT_EMPHASIS = np.minimum(1, np.minimum(KT / 2, (50 / KT) ** 0.75))

_WEAKEST_NAMED = 1e-4
_WEAKEST_BLEND = 1e-6
# Lines closer than this fraction of their energy (15 km/s) always share a blend.
_FINEST_BLEND = 5e-5
_CONTINUA = 16
_CONTINUUM_NODES = 24
_MANTISSA_BITS = 10


@dataclass(frozen=True)
class Lines(Columns):
    """Lines and blends, in eV, with a column of photons for each source."""

    energy: Floats
    width: Floats
    uncertainty: Floats
    measured: Flags
    label: NDArray[np.object_]
    source: NDArray[np.object_]
    photons: Floats

    def transitions(self) -> dict[str, Any]:
        """The columns of `Transitions`, in keV."""
        return {
            "energy": self.energy / 1e3,
            "width": rounded(self.width / 1e3),
            "uncertainty": rounded(self.uncertainty / 1e3),
            "measured": self.measured,
            "label": self.label,
            "source": self.source,
        }


def rounded(values: Floats) -> Floats:
    """Drop the digits that mean nothing, so that the files compress."""
    mantissa, exponent = np.frexp(values)
    steps = 2.0 ** (_MANTISSA_BITS + 1)
    return np.ldexp(np.round(mantissa * steps) / steps, exponent)


def single_lines(network: Network, chosen: Indices, flow: Floats) -> Lines:
    """Describe these steps, each labelled ``lower - upper``."""
    states, steps = network.states, network.steps[chosen]
    upper, lower = states[steps.upper], states[steps.lower]
    ends = (zip(end.measured, end.source, strict=True) for end in (upper, lower))
    return Lines(
        energy=upper.energy - lower.energy,
        width=network.width[steps.upper] + network.width[steps.lower],
        uncertainty=np.hypot(upper.uncertainty, lower.uncertainty),
        measured=upper.measured & lower.measured,
        label=lower.name + " - " + upper.name,
        source=np.array(list(map(line_source, *ends)), dtype=object),
        photons=network.branch[chosen, None] * flow[steps.upper],
    )


def strongest_lines(
    network: Network,
    candidates: Flags,
    flow: Floats,
    emphasis: Floats,
    rows: int,
    prefer_hard: bool,
) -> tuple[Indices, Lines]:
    """Return the steps that deserve a row each, and the blends of all the others.

    Together they fill at most ``rows``. ``emphasis`` weighs the columns of ``flow``.
    With ``prefer_hard``, lines are ranked by their power and not by their photons.
    """
    steps, energies = network.steps, network.states.energy
    importance = network.branch * (flow * emphasis).max(axis=1)[steps.upper]
    energy = energies[steps.upper] - energies[steps.lower]
    (listed,) = np.nonzero(
        candidates & steps.is_line & (energy > SOFTEST) & (importance > 0)
    )
    blends = 2 * rows // 5
    strong = listed[importance[listed] > _WEAKEST_NAMED]
    merit = importance[strong] * (energy[strong] if prefer_hard else 1)
    named = strong[np.argsort(-merit, kind="stable")[: rows - blends]]
    weak = np.setdiff1d(listed, named, assume_unique=True)
    return named, _blends(network, weak, importance[weak], flow, blends)


def _blends(
    network: Network, weak: Indices, importance: Floats, flow: Floats, count: int
) -> Lines:
    if not len(weak):
        return single_lines(network, weak, flow)
    upper, lower = network.steps.upper[weak], network.steps.lower[weak]
    energy = network.states.energy[upper] - network.states.energy[lower]
    blend = cluster(np.log(energy), importance, count, _FINEST_BLEND)
    total = np.bincount(blend, importance)

    def mean(values: Floats) -> Floats:
        return np.bincount(blend, importance * values) / total

    peak = np.zeros(len(total))
    np.maximum.at(peak, blend, importance)
    leaders = np.empty(len(total), dtype=np.intp)
    is_leader = importance == peak[blend]
    leaders[blend[is_leader]] = weak[is_leader]
    centre, error = mean(energy), network.states.uncertainty
    variance = (energy - centre[blend]) ** 2 + error[upper] ** 2 + error[lower] ** 2
    shares = sparse.csr_array(
        (network.branch[weak], (blend, upper)), (len(total), len(flow))
    )
    blends = Lines(
        energy=centre,
        width=mean(network.width[upper] + network.width[lower]),
        uncertainty=np.sqrt(mean(variance)),
        measured=np.zeros(len(total), dtype=bool),
        label="blend with " + single_lines(network, leaders, flow).label,
        source=np.full(len(total), "mean of weak lines", dtype=object),
        photons=shares @ flow,
    )
    return blends[total > _WEAKEST_BLEND]


def cluster(position: Floats, weight: Floats, count: int, finest: float) -> Indices:
    """Number the points by cluster, from left to right, with at most ``count``.

    The neighbours whose merging adds least to the weighted variance merge first.
    """
    cells, cell = np.unique(np.round(position / finest), return_inverse=True)
    centre, mass = cells.tolist(), np.bincount(cell, weight).tolist()
    size = len(centre)
    left, right = list(range(-1, size - 1)), list(range(1, size + 1))
    starts = np.ones(size, dtype=bool)

    def cost(i: int) -> float:
        j = right[i]
        return mass[i] / (mass[i] + mass[j]) * mass[j] * (centre[j] - centre[i]) ** 2

    queue = [(cost(i), i) for i in range(size - 1)]
    heapq.heapify(queue)
    for _ in range(size - count):
        while True:
            queued, i = heapq.heappop(queue)
            if starts[i] and right[i] < size and queued == cost(i):
                break
        j = right[i]
        mass[i] += mass[j]
        centre[i] += mass[j] / mass[i] * (centre[j] - centre[i])
        starts[j], right[i] = False, right[j]
        if right[i] < size:
            left[right[i]] = i
            heapq.heappush(queue, (cost(i), i))
        if left[i] >= 0:
            heapq.heappush(queue, (cost(left[i]), left[i]))
    return (np.cumsum(starts) - 1)[cell]


def continua(
    ion: Ion, network: Network, capture: Capture, total: Floats, keep_ground: bool
) -> RecombinationContinua:
    """List the ground level's continuum, then those of groups of excited levels."""
    states = network.states[capture.state]
    threshold = ion.threshold.energy - states.energy
    photons = radiative_rates(capture.strength, ion.charge) / total
    importance = photons.max(axis=1)
    groups = [np.array([0])] if keep_ground or threshold[0] > SOFTEST else []
    (excited,) = np.nonzero((threshold > SOFTEST) & (importance > 0))
    if len(excited := excited[excited > 0]):
        group = cluster(
            -np.log(threshold[excited]), importance[excited], _CONTINUA - 1, 1e-4
        )
        groups += [excited[group == number] for number in range(group.max() + 1)]
    labels, nodes, cross_sections = [], [], []
    for members in groups:
        leader = states.name[members[np.argmax(importance[members])]]
        labels.append(leader if len(members) == 1 else f"{leader} and neighbours")
        edge = np.average(threshold[members], weights=importance[members])
        nodes.append(spline_nodes(edge))
        # Weak satellite levels would dilute a plain mean of the cross sections.
        weight = np.sum(
            states.weight[members] * importance[members] / importance[members].max()
        )
        strength = strength_at(
            nodes[-1] - edge, capture.strength[members].sum(axis=0), ion
        )
        cross_sections.append(
            ion.cores.states.weight[0] / weight * strength / nodes[-1] ** 2
        )
    energy = np.reshape(nodes, (-1, _CONTINUUM_NODES)) / 1e3
    return RecombinationContinua(
        label=np.array(labels, dtype=str),
        threshold=energy[:, 0],
        energy=energy,
        cross_section=np.reshape(cross_sections, energy.shape),
        photons=np.reshape(
            [photons[rows].sum(axis=0) for rows in groups], (-1, len(KT))
        ),
    )


def spline_nodes(first: float) -> Floats:
    """Photon energies for a cross section, closest where a natural spline errs most."""
    return first * (HARDEST / first) ** np.linspace(0, 1, _CONTINUUM_NODES) ** 1.5


def strength_at(electron_energy: Floats, strength: Floats, ion: Ion) -> Floats:
    """Interpolate one row of strengths."""
    grid = electron_energies(ion.charge)
    spline = CubicSpline(np.log(grid), np.log(strength))
    return np.exp(spline(np.log(np.maximum(electron_energy, grid[0]))))
