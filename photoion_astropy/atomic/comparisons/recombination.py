"""Read published recombination data, and set the shipped tables beside them.

``folder`` holds ``photoion2003/`` and ``published/``. Temperatures are in eV.
"""

from functools import cache
from pathlib import Path

import numpy as np
from astropy.table import Table
from scipy.constants import eV, k
from scipy.interpolate import PchipInterpolator
from scipy.optimize import linear_sum_assignment

from ..names import Species
from ..records import (
    KT_GRID,
    Floats,
    Indices,
    RecombinationContinua,
    RecombinationLines,
    RecombinationRates,
    Triplet,
    TwoPhoton,
)
from ..tables import load

KT = 1e3 * KT_GRID
GREEK = ("alpha", "beta", "gamma", "delta", "epsilon")

#: The paper's curves, and the lines that each sums.
CURVES = {
    **{f"ly_{name}": (f"Ly-{name}1", f"Ly-{name}2") for name in GREEK},
    **{f"he_{name}": (f"He-{name}", f"He-{name} 3P1") for name in GREEK[1:]},
    "forbidden": ("z",),
    "intercombination": ("x", "y"),
    "resonance": ("w",),
}
TOTAL = "total_rate_1e-10_cm3_s"

#: In cm⁻³, for hot gas (Blumenthal, Drake & Tucker 1972).
CRITICAL_DENSITIES = {
    "C V": 6.7e8, "N VI": 5.9e9, "O VII": 3.4e10, "Ne IX": 6.4e11,
    "Mg XI": 6.2e12, "Si XIII": 4.0e13, "Fe XXV": 4.7e16,
}  # fmt: skip


def at(kt: Floats | float, values: Floats) -> Floats:
    """Interpolate columns of the tables to other temperatures."""
    return PchipInterpolator(np.log(KT), values, axis=-1)(np.log(kt))


def photons(species: Species, *labels: str) -> Floats:
    """Photons per recombination in these lines together, at `KT`."""
    lines = load(RecombinationLines, species)
    return lines.photons[np.isin(lines.label, labels)].sum(axis=0)


def critical_density(species: Species, kt: Floats | float) -> Floats:
    """The density that halves R = z / (x + y)."""
    triplet = load(Triplet, species)
    ratio = at(kt, photons(species, "z") / photons(species, "x", "y"))
    lost = triplet.ground_branch @ at(kt, triplet.collision_rate)
    return triplet.forbidden_rate[0] / (lost * (1 + ratio))


def two_photon_shapes(folder: Path, species: Species) -> tuple[Floats, Floats]:
    """Our spectrum and CHIANTI's, on its points, each with a peak of 1."""
    name = {1: "hseq", 2: "heseq"}[species.electrons]
    text = (folder / "published" / f"{name}_2photon.dat").read_text()
    rows = [row.split() for row in text.splitlines()]
    points = np.array(rows[0], float)
    row = next(row for row in rows if row[0] == str(species.z))
    theirs = np.array(row[-len(points) :], float)
    shape = load(TwoPhoton, species).shape[0]
    ours = np.interp(points, np.linspace(0, 1, len(shape)), shape)
    return ours / ours.max(), theirs / theirs.max()


def paper_curves(
    folder: Path, species: Species
) -> tuple[Floats, dict[str, tuple[Floats, Floats]]]:
    """Return the temperatures, and our values and the paper's for each curve."""
    name = {1: "h", 2: "he"}[species.electrons]
    table = Table.read(folder / "photoion2003" / f"{name}_like_recombination.csv")
    table = table[table["Z"] == species.z]
    # The paper leaves out dielectronic recombination, so hot gas is not compared.
    rates = load(RecombinationRates, species)
    table = table[at(table["kT_eV"], rates.dielectronic / rates.radiative) < 0.01]
    ours = {c: photons(species, *CURVES[c]) for c in table.colnames if c in CURVES}
    ours["ground_rrc"] = load(RecombinationContinua, species).photons[0]
    ours[TOTAL] = 1e10 * rates.radiative
    kt = np.array(table["kT_eV"])
    return kt, {c: (at(kt, values), np.array(table[c])) for c, values in ours.items()}


def gu_rates(folder: Path, species: Species) -> tuple[Floats, Floats, Floats]:
    """Gu's temperatures, and his RR and DR rates for forming an iron ion."""
    table = np.loadtxt(folder / "photoion2003" / "tratesFe.dat", skiprows=12)
    _, kt, radiative, dielectronic = table[table[:, 0] == species.electrons - 1].T
    return kt, 1e-10 * radiative, 1e-10 * dielectronic


@cache
def _fits(path: Path, species: Species) -> list[Floats]:
    """Each row of coefficients for the ground level of the ion's parent."""
    key = [str(species.z), str(species.electrons - 1), "1"]
    rows = map(str.split, path.read_text().splitlines())
    return [np.array(row[4:], float) for row in rows if row[:3] == key]


def badnell_radiative(folder: Path, species: Species, kt: Floats) -> Floats:
    """Badnell's fit to the radiative rate (cm³/s)."""
    (row,) = _fits(folder / "published" / "badnell_rr.dat", species)
    a, b, t0, t1, c, t2 = np.pad(row, (0, 6 - len(row)))
    kelvin = kt * eV / k
    power = b + c * np.exp(-t2 / kelvin)
    low, high = np.sqrt(kelvin / t0), np.sqrt(kelvin / t1)
    return a / (low * (1 + low) ** (1 - power) * (1 + high) ** (1 + power))


def badnell_dielectronic(folder: Path, species: Species, kt: Floats) -> Floats:
    """Badnell's fit to the dielectronic rate (cm³/s)."""
    strengths, energies = _fits(folder / "published" / "badnell_dr.dat", species)
    kelvin = kt * eV / k
    return strengths @ np.exp(-energies[:, None] / kelvin) / kelvin**1.5


def strongest_iron_lines(
    folder: Path, species: Species, kt: float = 15.849
) -> tuple[Floats, Indices, Floats]:
    """Return Gu's five strongest lines: energy (eV), our row, our rate over his.

    His energies are uncorrected, so each is paired with one of our 20 strongest
    X-ray lines by energy, and by strength where two lie together.
    """
    table = np.loadtxt(folder / "photoion2003" / f"Fe{species.electrons:02}.dat")
    table = table[np.isclose(table[:, 1], kt) & (table[:, 2] >= 100)]
    theirs = 1e-10 * (table[:, 7] + table[:, 8])
    five = np.argsort(-theirs)[:5]
    lines, rates = load(RecombinationLines, species), load(RecombinationRates, species)
    ours = at(kt, lines.photons * (rates.radiative + rates.dielectronic))
    rows = np.argsort(-ours * (lines.energy > 0.5))[:20]
    shift = 1e3 * lines.energy[rows] - table[five, 5, None]
    ratio = ours[rows] / theirs[five, None]
    pairs = linear_sum_assignment((shift / 3) ** 2 + (2 * np.log(ratio)) ** 2)
    return table[five, 5], rows[pairs[1]], ratio[pairs]


def badnell_ratios(folder: Path, species: Species) -> tuple[Floats, Floats]:
    """Our RR over Badnell's up to 1 keV, and our DR over his from 10 eV to 1 keV.

    DR is left out where it is under a tenth of RR, since his fits do not hold there.
    """
    rates = load(RecombinationRates, species)
    radiative = badnell_radiative(folder, species, KT)
    dielectronic = badnell_dielectronic(folder, species, KT)
    warm = (KT > 9.9) & (KT < 1001) & (dielectronic > radiative / 10)
    return (
        (rates.radiative / radiative)[KT < 1001],
        rates.dielectronic[warm] / dielectronic[warm],
    )
