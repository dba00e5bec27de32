"""Which configurations are calculated for an ion, and which of them interact.

A *block* is a set of configurations that are diagonalized together. *Compact* blocks
have no electron outside the shells that are filling. A *channel* is a Rydberg series:
one hole, and one l of the outer electron. The *parents* are the levels of the next ion
on which the series converge.
"""

from functools import cache
from itertools import combinations_with_replacement, product
from math import comb, prod
from typing import NamedTuple

from photoion_astropy.atomic.names import COMMON_SPECIES, SYMBOLS, Species

from ..configurations import (
    Subshell,
    capacity,
    difference,
    ground_configuration,
    moved,
    occupations,
    write_configuration,
)
from ..measurements import ionization_energy

Block = tuple[str, ...]

#: A shell high enough to show how the rest of a valence series autoionizes.
TEMPLATE_N = 12
# Below this ionization energy (eV) no valence series reaches the tables' lowest line.
_LOWEST_IONIZATION = 27.0


class Limits(NamedTuple):
    """The most states that are calculated level by level, which set a run's cost."""

    partner: int
    rydberg_block: int
    auger_basis: int


def limits(species: Species) -> Limits:
    """The limits of one ion: lower for the first three of a rare iron-group element."""
    nearly_neutral = species.z - species.electrons < 3
    if species.z > 20 and nearly_neutral and species not in COMMON_SPECIES:
        return Limits(partner=300, rydberg_block=0, auger_basis=300)
    return Limits(partner=1500, rydberg_block=3000, auger_basis=2000)


class Channel(NamedTuple):
    """A Rydberg series."""

    hole: Subshell
    ell: int
    first_n: int
    #: The shells calculated level by level: none where there are too many levels.
    detailed: tuple[int, ...]


def sequence(electrons: int) -> list[Species]:
    """The ions beyond helium that have this many electrons."""
    return [Species(z, electrons) for z in SYMBOLS if z >= max(electrons, 3)]


def next_ion(species: Species) -> Species:
    """The ion that photoionization leaves."""
    return Species(species.z, species.electrons - 1)


def weight(*configurations: str) -> int:
    """The number of states."""
    return sum(
        prod(comb(capacity(s), q) for s, q in occupations(configuration).items())
        for configuration in configurations
    )


def parity(configuration: str) -> int:
    """0 for even, 1 for odd."""
    return sum(ell * q for (_, ell), q in occupations(configuration).items()) % 2


@cache
def holes(species: Species) -> dict[Subshell, str]:
    """The configuration that is left when each subshell is ionized."""
    ground = ground_configuration(species)
    return {hole: moved(ground, hole, None) for hole in occupations(ground)}


def is_inner(species: Species, hole: Subshell) -> bool:
    """Whether a hole lies beneath the valence shell."""
    return hole[0] < (2 if species.electrons <= 10 else 3)


def deepest_hole(species: Species, configuration: str) -> Subshell | None:
    """The innermost subshell with fewer electrons than in the ground configuration."""
    lost = difference(ground_configuration(species), configuration)[0]
    return lost[0] if lost else None


def has_inner_hole(species: Species, configuration: str) -> bool:
    """Whether a configuration belongs to the inner-shell calculation."""
    hole = deepest_hole(species, configuration)
    return hole is not None and is_inner(species, hole)


@cache
def compact_blocks(species: Species) -> tuple[Block, ...]:
    """The ground block, then the lowest excitations and the previous ion's parents."""
    ground, outer = ground_configuration(species), species.electrons - 2
    if species.electrons < 10:
        return _complex(2, outer), _complex(1, outer + 1)
    if species.electrons == 10:
        n3 = [moved(c, None, (3, ell)) for c in _complex(2, 7) for ell in range(3)]
        return (ground,), tuple(n3), (moved(ground, (1, 0), (3, 0)),)
    principal = [ground, *compact_excitations(species), *_previous_parents(species)]
    groups = [
        [configuration, *_partners(species, configuration)]
        for configuration in principal
    ]
    # 2p-3d takes a third of the strength of 2s-3p, and is pushed down by it.
    array = [moved(ground, (2, 1), (3, 2)), moved(ground, (2, 0), (3, 1))]
    if set(array) <= set(principal):
        groups.append(array + _rest_of_complex(species))
    blocks: list[list[str]] = []
    for block in groups:
        overlapping = [other for other in blocks if set(other) & set(block)]
        place = blocks.index(overlapping[0]) if overlapping else len(blocks)
        blocks = [other for other in blocks if other not in overlapping]
        merged = dict.fromkeys(c for part in [*overlapping, block] for c in part)
        blocks.insert(place, list(merged))
    return tuple(map(tuple, blocks))


@cache
def compact_excitations(species: Species) -> list[str]:
    """Compact configurations that one dipole transition reaches from the ground."""
    ground = ground_configuration(species)
    occupied = occupations(ground)
    return [
        moved(ground, hole, target)
        for hole, target in product(occupied, _compact_targets(species))
        if hole < target
        and abs(hole[1] - target[1]) == 1
        and occupied.get(target, 0) < capacity(target)
    ]


def parent_blocks(species: Species) -> tuple[Block, ...]:
    """The next ion's compact blocks that photoionization reaches."""
    wanted = set(holes(species).values())
    return tuple(b for b in compact_blocks(next_ion(species)) if wanted & set(b))


@cache
def channels(species: Species) -> tuple[Channel, ...]:
    """Every Rydberg series that can have a line in the tables."""
    if species.electrons < 3:
        return ()
    full = {*occupations(ground_configuration(species)), *_compact_targets(species)}
    found = []
    for hole, ell in product(holes(species), range(4)):
        inner = is_inner(species, hole)
        soft = ionization_energy(species).energy < _LOWEST_IONIZATION
        # The 3s and 3p holes of the iron group are deep even in the neutral atom.
        deep = species.electrons > 18 and hole in ((3, 0), (3, 1))
        if abs(ell - hole[1]) != 1 or (soft and not inner and not deep):
            continue
        first = max([ell, 2, *(n for n, other in full if other == ell)]) + 1
        # A compact block may hold the first member, as a partner of another excitation.
        member = moved(holes(species)[hole], None, (first, ell))
        if not inner and any(member in block for block in compact_blocks(species)):
            first += 1
        if species.electrons <= 10:
            shells = [3, 4] if inner else [*range(first, 8), TEMPLATE_N]
        else:
            shells = [*range(first, 6)] + ([] if inner else [TEMPLATE_N])
            size = weight(*_cores(species, hole)) * capacity((first, ell))
            shells = shells if size <= limits(species).rydberg_block else []
        found.append(Channel(hole, ell, first, tuple(shells)))
    return tuple(found)


def rydberg_blocks(species: Species, inner: bool) -> tuple[Block, ...]:
    """The blocks of the inner-shell series or of the valence series."""
    opposite = 1 - parity(ground_configuration(species))
    blocks = []
    for channel in channels(species):
        if is_inner(species, channel.hole) != inner:
            continue
        cores = _cores(species, channel.hole)
        for n in channel.detailed:
            # Few-electron ions mix every l of a shell.
            mixed = species.electrons <= (5 if inner else 10)
            ells = range(3) if mixed else [channel.ell]
            block = [moved(c, None, (n, ell)) for c in cores for ell in ells]
            if not carries_cascade(species, block[0]):
                block = [c for c in block if parity(c) == opposite]
            blocks.append(tuple(block))
    return tuple(dict.fromkeys(blocks))


@cache
def carries_cascade(species: Species, configuration: str) -> bool:
    """Whether higher levels are followed as they decay through this configuration."""
    n = max(occupations(configuration))[0]
    if has_inner_hole(species, configuration):
        return species.electrons < 10 and n == 2
    return n <= (4 if species.electrons <= 10 else 3) or any(
        configuration in block for block in compact_blocks(species)
    )


def auger_products(configuration: str) -> list[str]:
    """What is left when one electron fills the deepest hole and another leaves."""
    occupied = occupations(configuration)
    order = ((1, 0), (2, 0), (2, 1), (3, 0), (3, 1), (3, 2))
    hole = next((s for s in order if occupied.get(s, 0) < capacity(s)), None)
    donors = [subshell for subshell in occupied if hole and subshell > hole]
    return [
        moved(moved(configuration, first, hole), second, None)
        for first, second in combinations_with_replacement(donors, 2)
        if first != second or occupied[first] > 1
    ]


def detailed_auger(species: Species, block: Block) -> tuple[list[str], list[str]]:
    """A compact block's configurations that autoionize level by level, and what into.

    The others take a configuration average. An L-shell ion's products are all parents,
    and are not listed.
    """
    if species.electrons <= 10:
        return list(block), []
    bound = [c for c in block if deepest_hole(species, c) == (2, 1)]
    products = list(dict.fromkeys(p for c in bound for p in auger_products(c)))
    affordable = weight(*products) <= limits(species).auger_basis
    return (bound, products) if affordable else ([], [])


def _complex(k_electrons: int, l_electrons: int) -> Block:
    return tuple(
        write_configuration({(1, 0): k_electrons, (2, 0): s, (2, 1): l_electrons - s})
        for s in (2, 1, 0)
        if 0 <= l_electrons - s <= 6
    )


def _cores(species: Species, hole: Subshell) -> Block:
    parent = holes(species)[hole]
    block = next(block for block in parent_blocks(species) if parent in block)
    if species.electrons <= 10:
        return block
    remote = _rest_of_complex(next_ion(species))
    return tuple(c for c in block if parity(c) == parity(parent) and c not in remote)


def _rest_of_complex(species: Species) -> list[str]:
    """What the 2-3 array lacks of all its n = 3 configurations, in Na-like ions alone.

    2p⁵3d² pushes 2p⁵3p² down, which decides how that shares strength with 2p⁵3s3d.
    """
    return ["1s2 2s2 2p5 3d2"] if species.electrons == 11 else []


def _previous_parents(species: Species) -> list[str]:
    if species.electrons == species.z:
        return []
    return list(holes(Species(species.z, species.electrons + 1)).values())


def _compact_targets(species: Species) -> list[Subshell]:
    if species.electrons <= 10:
        return [(2, 0), (2, 1)]
    targets = {(3, 0), (3, 1)}
    # 3d is a Rydberg orbital in the atoms up to argon, and in first ions up to K II.
    if species.z >= 20 or species.z - species.electrons >= 2 or species.electrons > 18:
        targets.add((3, 2))
    for configuration in [ground_configuration(species), *_previous_parents(species)]:
        targets |= set(occupations(configuration))
    return sorted(targets)


def _partners(species: Species, configuration: str) -> list[str]:
    """The near-degenerate exchanges 3s² → 3p² and 3p² ↔ 3s3d."""
    occupied = occupations(configuration)
    subshells = (3, 0), (3, 1), (3, 2)
    partners = []
    for change in ((-2, 2, 0), (1, -2, 1), (-1, 2, -1)):
        counts = {
            s: occupied.get(s, 0) + q for s, q in zip(subshells, change, strict=True)
        }
        if all(0 <= q <= capacity(s) for s, q in counts.items()):
            partners.append(write_configuration(occupied | counts))
    return [c for c in partners if weight(c) <= limits(species).partner]
