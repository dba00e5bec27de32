"""The FAC runs for the recombination that forms one ion with 3 to 10 electrons."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from pfac import fac

from photoion_astropy.atomic.names import SYMBOLS, Species

from ..configurations import ground_configuration, moved, occupations
from ..fac_tables import print_tables, read_outer_electrons
from ..jobs import ALL_MULTIPOLES, E1, M1, run_job
from .capture import fac_electron_energies, parent_charge
from .hydrogenic import RYDBERG
from .rydberg import HIGHEST_PENETRATING

#: Decays up to this n come from a run in which the shells interact.
HIGHEST_MIXED_N = 3
#: The shell whose resonances stand for those of all the higher ones.
RESONANT_N = 20

# Levels this far (eV) below a threshold get a rate, in case measurements lift them.
_NEARLY_OPEN = 4.0


class Array(NamedTuple):
    """Doubly excited configurations, and those that they decay to."""

    captured: list[str]
    stable: list[str]
    parents: list[str]
    excited_parents: list[str]


def parent_of(species: Species) -> Species:
    """The ion that recombines to form this one."""
    return Species(species.z, species.electrons - 1)


def highest_n(species: Species) -> int:
    """The last shell that is calculated in full; higher ones are scaled from it."""
    return 5 if species.z >= 6 else 4


def low_levels(species: Species) -> Path:
    """Return the folder of the levels to `highest_n`, with all their rates."""
    energies = fac_electron_energies(species, 10)
    name = f"capture-{species.key}"
    return run_job(name, _low_levels, species, highest_n(species), energies)


def mixed_decays(species: Species) -> Path:
    """Return the folder of the decays among the levels to `HIGHEST_MIXED_N`."""
    return run_job(f"mixed-decays-{species.key}", _mixed, species, HIGHEST_MIXED_N)


def rydberg_resonances(species: Species) -> Path:
    """Return the folder of the parent's levels with an electron in `RESONANT_N`."""
    return run_job(f"resonances-{species.key}", _resonances, species, RESONANT_N)


def averaged_resonances(species: Species) -> Path:
    """Return the folder of configurations with a core electron in another shell."""
    name = f"averaged-resonances-{species.key}"
    return run_job(name, _averaged, species, highest_n(species))


def _complex(inner: int, middle: int, outer: str = "") -> str:
    """Every configuration with so many electrons in n = 1 and n = 2."""
    return f"1s{inner} {f'2*{middle}' * bool(middle)} {outer}".strip()


def _cores(species: Species, outer: str = "") -> list[str]:
    """The parent's levels that are followed one by one, with any outer electron."""
    if species.electrons == 3:
        return [_complex(2, 0, outer), _complex(1, 1, outer)]
    return [_complex(2, species.electrons - 3, outer)]


def _above_ground(species: Species) -> list[str]:
    """The ion's other configurations with no electron beyond n = 2."""
    found, configuration = [], ground_configuration(species)
    while (occupied := occupations(configuration)).get((2, 0)) and (
        occupied.get((2, 1), 0) < 6
    ):
        found.append(configuration := moved(configuration, (2, 0), (2, 1)))
    return found + [_complex(1, 2)] * (species.electrons == 3)


def _start(species: Species) -> None:
    fac.SetAtom(SYMBOLS[species.z])
    # In the ground state's potential an outer electron sees the parent ion.
    fac.Config(ground_configuration(species), group="ground")
    fac.OptimizeRadial(["ground"])


def _add_levels(*groups: str) -> list[int]:
    """Diagonalize these groups together, and return FAC's numbers for their levels."""
    text = Path("levels.txt")
    first = len(read_outer_electrons(text).n) if text.exists() else 0
    fac.Structure("levels.bin", list(groups))
    fac.MemENTable("levels.bin")
    print_tables("levels")
    return list(range(first, len(read_outer_electrons(text).n)))


def _define_shells(species: Species, highest: int) -> tuple[list[str], list[str]]:
    """Return the groups with no electron beyond n = 2, and one group for each n."""
    _start(species)
    lowest = ["ground"]
    if others := _above_ground(species):
        fac.Config(*others, group="n2")
        lowest.append("n2")
    shells = [f"n{n}" for n in range(3, highest + 1)]
    for n, shell in enumerate(shells, start=3):
        fac.Config(*_cores(species, f"{n}*1"), group=shell)
    fac.SetTransitionCut(1e-4)
    return lowest, shells


def _mixed(species: Species, highest: int) -> None:
    """Mixing opens two-electron decays, such as 2s²2p³3p to 2s2p⁵ in Fe XIX."""
    lowest, shells = _define_shells(species, highest)
    _add_levels(*lowest, *shells)
    n = read_outer_electrons(Path("levels.txt")).n
    inner, outer = np.flatnonzero(n == 2).tolist(), np.flatnonzero(n > 2).tolist()
    # These levels may lack an allowed decay.
    fac.TRTable("radiative.bin", inner, inner + outer, ALL_MULTIPOLES)
    fac.TRTable("radiative.bin", outer, outer, E1)
    if species.electrons == 10:
        # 2p⁵3s with J = 0 has no other way down.
        fac.TRTable("radiative.bin", outer, outer, M1)
    print_tables("radiative")


def _low_levels(species: Species, highest: int, energies: list[float]) -> None:
    lowest, shells = _define_shells(species, highest)
    fac.Config(*_cores(species), group="parent")
    blocks = [_add_levels(*lowest), *map(_add_levels, shells)]
    parents = _add_levels("parent")
    levels = read_outer_electrons(Path("levels.txt"))

    for block in blocks[HIGHEST_MIXED_N - 1 :]:
        fac.TRTable("radiative.bin", blocks[0], block, E1)
        fac.TRTable(
            "radiative.bin", list(range(blocks[1][0], block[-1] + 1)), block, E1
        )
    fac.TRTable("radiative.bin", parents, parents, ALL_MULTIPOLES)

    bound = levels.energy < levels.energy[parents[0]]
    for block in blocks:
        low = [i for i in block if bound[i] and levels.ell[i] <= HIGHEST_PENETRATING]
        fac.SetPEGrid(energies)
        fac.SetRRTEGrid([levels.energy[parents[0]] - levels.energy[low[0]]])
        fac.RRTable("capture.bin", low, parents[:1], 1)
    _autoionize(list(range(parents[0])), parents, _NEARLY_OPEN)
    print_tables("radiative", "capture", "auger")


def _autoionize(bound: list[int], free: list[int], shortfall: float) -> None:
    """Find the rates of open channels, and of those closed by less than so many eV."""
    energy = read_outer_electrons(Path("levels.txt")).energy
    highest = energy[bound].max() - energy[free].min() + shortfall
    if highest > 0:
        fac.SetPEGrid([0.05 * highest, 0.4 * highest, highest])
        fac.AITable("auger.bin", bound, free, -shortfall)


def _resonances(species: Species, n: int) -> None:
    _start(species)
    fac.Config(*_cores(species), group="parent")
    parents = _add_levels("parent")
    fac.RecStates("levels.bin", ["parent"], n)
    fac.MemENTable("levels.bin")
    print_tables("levels")
    excited = np.flatnonzero(read_outer_electrons(Path("levels.txt")).base > 0)
    # Every channel to a lower parent level opens at some n.
    binding = RYDBERG * (parent_charge(species) / (n - 2)) ** 2
    _autoionize(excited.tolist(), parents, binding)
    print_tables("auger")


def _averaged(species: Species, highest: int) -> None:
    fac.SetUTA(1)
    # One continuum energy serves a whole array, rather than one for each transition.
    fac.SetOption("global:utagrid", 0)
    _start(species)
    arrays = _promotions(species, highest)
    names = dict.fromkeys(c for array in arrays for part in array for c in part)
    for number, configuration in enumerate(names):
        fac.Config(configuration, group=f"g{number}")
    levels = {name: _add_levels(f"g{number}") for number, name in enumerate(names)}
    energy = read_outer_electrons(Path("levels.txt")).energy
    for array in arrays:
        captured, stable, *channels = (
            [number for name in part for number in levels[name]] for part in array
        )
        fac.TRTable("radiative.bin", stable, captured, E1)
        for free in channels:
            gaps = np.subtract.outer(energy[captured], energy[free])
            if np.any(gaps > 0):
                fac.SetPEGrid([gaps[gaps > 0].mean()])
                fac.AITable("auger.bin", captured, free)
    print_tables("radiative", "auger")


def _promotions(species: Species, highest: int) -> list[Array]:
    """Captures into each n that lift a core electron to the next shell, or 1s to 3l."""
    middle = species.electrons - 3
    parent = ground_configuration(parent_of(species))
    cores = [moved(parent, hole, None) for hole in occupations(parent) if hole[0] == 2]
    cores = cores or ["1s1"]
    parents = [_complex(2, middle)]
    arrays = [
        Array(
            [f"{core} {'3*2' if n == 3 else f'3*1 {n}*1'}" for core in cores],
            [_complex(2, middle, f"{m}*1") for m in sorted({3, n})],
            parents,
            [f"{core} 3*1" for core in cores] if middle else [_complex(1, 1)],
        )
        for n in range(3, highest + 1)
    ]
    if middle:
        hollow = moved(parent, (1, 0), (2, 1))
        lowest = [_complex(2, middle + 1)]
        if middle < 7:
            arrays.append(Array([_complex(1, middle + 2)], lowest, parents, []))
        arrays += [
            Array(
                [f"{hollow} {n}*1"],
                [*lowest, _complex(2, middle, f"{n}*1")],
                parents,
                [_complex(2, middle - 1, f"{n}*1")],
            )
            for n in range(3, highest + 1)
        ]
    return arrays
