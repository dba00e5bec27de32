"""The errors of calculated levels, as a Gaussian process.

The error of a calculation is mostly missing correlation energy, which is shared by the
levels of a configuration and changes slowly along an isoelectronic sequence. A process
with those correlations gives each unmeasured level a correction and an uncertainty, and
shows up a measurement that is misidentified. The formulae are the usual ones of
Gaussian conditioning, written with the inverse of the measurements' covariance.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from photoion_astropy.atomic.names import Species
from photoion_astropy.atomic.provenance import COMPUTED
from photoion_astropy.atomic.records import Floats

from ..configurations import occupations
from ..levels import Anchored, Level, ListedLevel, Match, ranks
from .calibration import ERROR_SCALES, line_class
from .pairing import core, shells, strong_line_error

#: The calculated levels of ions with equally many electrons.
Sequences = Mapping[Species, Sequence[Level]]

# What is known of a level. The first four are codes that its relatives share.
_TRAITS = np.dtype(
    [
        *((name, int) for name in ("family", "core", "configuration", "level")),
        *((name, float) for name in ("place", "size", "strong", "hole", "charge")),
    ]
)
# Spread (eV) of the error that is common to: levels with the same K and L shells,
# with one core, of one configuration, of neighbouring energy in it, and one level.
_SPREADS = np.array([0.8, 0.5, 0.25, 0.3, 0.2])
# Spread (eV) of the error that is common to the 2s holes of M-shell ions. Such a hole
# mixes with two 2p holes and a 3d electron, which no basis here has.
_HOLE_IN_2S = 4.0
# Levels of a configuration this far apart, in eV a unit of charge, err differently.
_NEIGHBOURHOOD = 0.6
# Ions this far apart in ln(charge + 2) err differently.
_SEQUENCE_LENGTH = 4.0
# The share of a strong line's own error that no other level has.
_PECULIAR = 0.3
_OUTLIER = 4.0
# A measurement with this relative uncertainty is always preferred to a calculation.
_SHARP = 2e-4
# Below this energy (eV) a level is surely identified, and it is the theory that errs.
_SURELY_IDENTIFIED = 30.0
# An outlier within this fraction of its prediction is kept, with a wide uncertainty.
_DISPUTED = 1.6e-3
# So is one whose line has this oscillator strength, if it lies within this many eV.
_STRONG, _CORRELATION = 0.05, 1.0
# A line of this oscillator strength overrules the calculation, however far off that is.
_WELL_KNOWN = 0.15


class ErrorModel:
    """The errors of one way of calculating the levels of an isoelectronic sequence."""

    def __init__(
        self,
        sequence: Sequences,
        matches: Sequence[Match],
        sizes: Mapping[Species, Sequence[float]] | None = None,
    ) -> None:
        """``sizes`` scale the expected error of each level."""
        self._sequence = sequence
        self._ground = {
            ion: min(levels, key=lambda level: level.energy)
            for ion, levels in sequence.items()
        }
        self._codes: dict[object, int] = {}
        self._traits = {ion: self._describe(ion) for ion in sequence}
        for ion, size in (sizes or {}).items():
            self._traits[ion]["size"] *= size
        self.matches = list(matches)
        #: Measurements that disagree with all the rest, and guide nothing.
        self.rejected: list[Match] = []
        self._known = np.array([self._traits[i][n] for i, n, _ in matches], _TRAITS)
        self._noise = np.array([m.listed.uncertainty**2 + 1e-6 for m in matches])
        self._residual = np.array(
            [m.listed.energy - self.level(m).energy for m in matches]
        )
        covariance = _covariance(self._known, self._known) + np.diag(self._noise)
        self._inverse = cho_solve(cho_factor(covariance), np.eye(len(matches)))
        while outliers := self._outliers():
            self._reject(np.array(outliers))

    def level(self, match: Match) -> Level:
        """The calculated level that a measurement belongs to."""
        return self._sequence[match.species][match.number]

    def line_class(self, species: Species, level: Level) -> str:
        """The class in which a level's uncertainty is calibrated."""
        ground = self._ground[species].configuration
        return line_class(species, ground, level.configuration)

    def oscillator_strength(self, match: Match) -> float:
        """The calculated f of the line from the ground level to a measured level."""
        two_j = self._ground[match.species].two_j
        return (self.level(match).strengths or {}).get((two_j, 1), 0.0) / (two_j + 1)

    def anchored(self, species: Species) -> list[Anchored]:
        """Return the best energy of each level of one member of the sequence."""
        best = self._predicted(species)
        for match, miss, spread in zip(self.matches, *self.held_out(), strict=True):
            entry = match.listed
            if match.species != species or entry.kind == COMPUTED:
                continue
            # A rough measurement only nudges a better calculation.
            fair = entry.uncertainty < 2 * spread and abs(miss) < 2.5 * spread
            sharp = entry.uncertainty < max(spread, _SHARP * entry.energy)
            if sharp or fair or self._agreed_strength(match) > _STRONG:
                best[match.number] = entry.anchored
        for match in self.rejected:
            if match.species == species and match.listed.kind != COMPUTED:
                best[match.number] = self._settle(match, best[match.number])
        return best

    def held_out(self) -> tuple[Floats, Floats]:
        """Predict each measurement from the others: the miss and its expected size.

        The sizes are not yet scaled by `ERROR_SCALES`.
        """
        precision = np.diag(self._inverse)
        spread = np.sqrt(np.maximum(1 / precision - self._noise, 0))
        return self._inverse @ self._residual / precision, spread

    def held_out_by_ion(self) -> tuple[Floats, Floats]:
        """Predict each ion's measurements from those of the other ions alone."""
        miss, variance = np.zeros((2, len(self.matches)))
        weights = self._inverse @ self._residual
        for species in self._sequence:
            mine = np.flatnonzero([match.species == species for match in self.matches])
            covariance = np.linalg.inv(self._inverse[np.ix_(mine, mine)])
            miss[mine] = covariance @ weights[mine]
            variance[mine] = np.diag(covariance) - self._noise[mine]
        return miss, np.sqrt(np.maximum(variance, 0))

    def is_refuted(self, match: Match) -> bool:
        """Whether a second source and the calculation agree against a measurement."""
        if not (rival := match.listed.rival):
            return False
        return _bears_out(rival, self._predicted(match.species)[match.number])

    def _predicted(self, species: Species) -> list[Anchored]:
        traits = self._traits[species]
        covariance = _covariance(traits, self._known)
        gain = covariance @ self._inverse
        variance = _variance(traits) - np.sum(gain * covariance, axis=1)
        pinned = {
            self.line_class(species, self.level(match))
            for match in self.matches
            if match.species == species
        }
        best = []
        for level, shift, error in zip(
            self._sequence[species],
            (gain @ self._residual).tolist(),
            np.sqrt(np.maximum(variance, 0)).tolist(),
            strict=True,
        ):
            name = self.line_class(species, level)
            error *= ERROR_SCALES[name][name not in pinned]
            source = "FAC, shifted" if shift else "FAC"
            best.append(
                Anchored(level.energy + shift, error, False, source)
                if level.energy > 0
                else Anchored(0.0, 0.0, True, "NIST ASD")
            )
        return best

    def _agreed_strength(self, match: Match) -> float:
        """The oscillator strength that both we and the source give a line.

        It is zero for a K line, whose listed energy is often rough, however strong.
        """
        entry, two_j = match.listed, self._ground[match.species].two_j
        strength = self.oscillator_strength(match)
        if entry.strengths is not None:
            strength = min(strength, entry.strengths.get((two_j, 1), 0) / (two_j + 1))
        return strength * entry.configuration.startswith("1s2")

    def _settle(self, match: Match, predicted: Anchored) -> Anchored:
        """Choose between an outlier, which guides no other level, and theory."""
        entry, strength = match.listed, self._agreed_strength(match)
        if entry.rival and _bears_out(entry.rival, predicted):
            return entry.rival.anchored
        gap = abs(entry.energy - predicted.energy)
        reach = max(_DISPUTED * entry.energy, _CORRELATION * (strength > _STRONG))
        near = entry.configuration.startswith("1s2") and gap < reach
        sharp = entry.uncertainty < _SHARP * entry.energy
        sure = entry.energy < _SURELY_IDENTIFIED
        if strength > _WELL_KNOWN or (sharp and (near or sure)):
            return replace(entry.anchored, uncertainty=max(gap / 2, entry.uncertainty))
        return predicted

    def _describe(self, ion: Species) -> np.ndarray:
        levels, ground = self._sequence[ion], self._ground[ion].configuration
        charge = ion.z - ion.electrons + 2
        energies = defaultdict(list)
        for level in levels:
            energies[level.configuration].append(level.energy)
        centre = {name: np.mean(values) for name, values in energies.items()}
        rows = []
        for level, rank in zip(levels, ranks(levels), strict=True):
            name = level.configuration
            inner = shells(name)[1:].count(1), shells(name)[1:].count(2)
            family = "ground" if name == ground else inner
            kin = (family, (family, core(name)), name, (name, level.two_j, rank))
            rows.append(
                (
                    *(self._codes.setdefault(key, len(self._codes)) for key in kin),
                    (level.energy - centre[name]) / (_NEIGHBOURHOOD * charge),
                    # Fine structure is known far better than an electronvolt.
                    min(1.0, 0.1 * level.energy),
                    strong_line_error(level, ground),
                    _HOLE_IN_2S * _has_hole_in_2s(name, ground),
                    math.log(charge),
                )
            )
        return np.array(rows, _TRAITS)

    def _outliers(self) -> list[int]:
        """The least believable measurements among the levels of each core.

        Wrong ones can vouch for each other and make right ones surprising. So of the
        surprising ones, those go first that lie farthest from their core's median.
        """
        weights = self._inverse @ self._residual
        suspect = np.abs(weights) > _OUTLIER * np.sqrt(np.diag(self._inverse))
        found = []
        for code in np.unique(self._known["core"][suspect]):
            kin = np.flatnonzero(self._known["core"] == code)
            stray = np.abs(self._residual[kin] - np.median(self._residual[kin]))
            stray /= np.sqrt(_variance(self._known[kin]))
            stray = np.where(suspect[kin], stray, -1)
            found += kin[stray >= 0.8 * stray.max()].tolist()
        return found

    def _reject(self, rows: np.ndarray) -> None:
        """Take measurements out. The inverse of what is left is a Schur complement."""
        kept = np.setdiff1d(np.arange(len(self.matches)), rows)
        across = self._inverse[np.ix_(rows, kept)]
        gain = np.linalg.solve(self._inverse[np.ix_(rows, rows)], across)
        self._inverse = self._inverse[np.ix_(kept, kept)] - across.T @ gain
        self.rejected += [self.matches[row] for row in rows]
        self.matches = [self.matches[row] for row in kept]
        self._known, self._noise = self._known[kept], self._noise[kept]
        self._residual = self._residual[kept]


def _bears_out(entry: ListedLevel, predicted: Anchored) -> bool:
    error = math.hypot(entry.uncertainty, predicted.uncertainty)
    return abs(entry.energy - predicted.energy) < 3 * error


@cache
def _has_hole_in_2s(configuration: str, ground: str) -> bool:
    """Whether an M-shell ion's configuration has a 2s hole and no Rydberg electron."""
    occupied, outermost = occupations(configuration), max(occupations(ground))
    compact = max(occupied) <= max(outermost, (3, 2))
    return outermost[0] > 2 and occupied.get((2, 0)) == 1 and compact


def _variance(traits: np.ndarray) -> Floats:
    own = traits["strong"] ** 2 * (1 + _PECULIAR**2) + traits["hole"] ** 2
    return (np.sum(_SPREADS**2) + own) * traits["size"] ** 2


def _covariance(first: np.ndarray, second: np.ndarray) -> Floats:
    a, b = first[:, None], second[None, :]
    family, one_core, configuration, neighbours, level = _SPREADS**2
    shared = family * (a["family"] == b["family"]) + one_core * (a["core"] == b["core"])
    shared += a["hole"] * b["hole"]
    # Few pairs share a configuration, so the other terms are found for those alone.
    rows, columns = np.nonzero(a["configuration"] == b["configuration"])
    mine, other = first[rows], second[columns]
    strong = mine["strong"] * other["strong"]
    shared[rows, columns] += (
        configuration
        + neighbours * np.exp(-np.abs(mine["place"] - other["place"]))
        + strong
        + (level + _PECULIAR**2 * strong) * (mine["level"] == other["level"])
    )
    along = np.exp(-np.abs(a["charge"] - b["charge"]) / _SEQUENCE_LENGTH)
    return shared * a["size"] * b["size"] * along
