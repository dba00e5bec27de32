"""Sum the shipped absorption tables, and set them beside published data.

``published`` is the folder that holds CHIANTI's level files and ``UTA_Gu06.dat``.
"""

import re
from collections import defaultdict
from pathlib import Path

import numpy as np
from scipy.constants import c, e, epsilon_0, h, hbar, m_e
from scipy.interpolate import CubicSpline

from ..names import Species
from ..records import (
    AbsorptionLines,
    Edges,
    EmittedLines,
    Floats,
    Fluorescence,
    Indices,
    Texts,
)
from ..tables import load

KEV_ANGSTROM = h * c / e * 1e7
#: Cross section times energy, in cm² keV, of unit oscillator strength.
CM2_KEV = h * e / (4 * epsilon_0 * m_e * c) * 10
HBAR = hbar / e / 1e3


def subshells(species: Species, labels: Texts) -> np.ndarray:
    """The subshell that each line or edge empties; None for a double excitation."""
    if species.electrons <= 2:
        return np.full(len(labels), "1s")
    found = (re.match(r"(\d[spd])(-| \()", label) for label in labels)
    return np.array([match[1] if match else None for match in found])


def edge_spline(edges: Edges, row: int) -> CubicSpline:
    """The logarithm of one edge's cross section, against that of the energy."""
    return CubicSpline(
        np.log(edges.energy[row]), np.log(edges.cross_section[row]), bc_type="natural"
    )


def strength_sums(species: Species) -> dict[str, float]:
    """Oscillator strength of the lines and the continuum, by subshell."""
    lines, edges = load(AbsorptionLines, species), load(Edges, species)
    sums: dict[str, float] = defaultdict(float)
    for name, f in zip(subshells(species, lines.label), lines.f, strict=True):
        sums[name] += f
    for row, name in enumerate(subshells(species, edges.label)):
        first, last = np.log(edges.energy[row, [0, -1]])
        x = np.linspace(first, last, 2000)
        sums[name] += np.trapezoid(np.exp(edge_spline(edges, row)(x) + x), x) / CM2_KEV
    return sums


def k_fluorescence(species: Species) -> tuple[Floats, Texts, Floats]:
    """Energy (keV), label and photons per K-shell ionization of each K line."""
    edges, emitted = load(Edges, species), load(EmittedLines, species)
    table = load(Fluorescence, species)
    k_shell = subshells(species, edges.label) == "1s"
    share = np.where(k_shell, edges.cross_section[:, -1], 0)
    photons = table.photons * share[table.edge] / share.sum()
    photons = np.bincount(table.emitted, photons, len(emitted.energy))
    hard = (photons > 0) & (emitted.energy > 0.6 * edges.threshold[k_shell].min())
    return emitted.energy[hard], emitted.label[hard], photons[hard]


def k_alpha_energy(species: Species) -> float:
    """Mean energy (keV) of the K-alpha fluorescence that follows ionization."""
    energy, _, photons = k_fluorescence(species)
    near = np.abs(energy / energy[np.argmax(photons)] - 1) < 0.02
    return np.average(energy[near], weights=photons[near])


def two_to_three(species: Species) -> Indices:
    """Rows of the 2-3 lines: single excitations, and those that borrow from them."""
    lines = load(AbsorptionLines, species)
    pattern = re.compile(r"2[sp]-3|2(p5|s\.2p6)(\.3[spd]\d*)+ ")
    return np.flatnonzero([bool(pattern.match(label)) for label in lines.label])


def iron_array(species: Species) -> tuple[Floats, Floats, Floats]:
    """Wavelength (Å), oscillator strength and Auger rate of the shipped 2-3 lines."""
    lines, rows = load(AbsorptionLines, species), two_to_three(species)
    auger = lines.width * lines.autoionization / HBAR
    return KEV_ANGSTROM / lines.energy[rows], lines.f[rows], auger[rows]


def published_iron_array(species: Species, published: Path) -> Floats:
    """The same from Gu, Holczer, Behar & Kahn (2006)."""
    spectrum = str(species.z - species.electrons + 1)
    rows = [
        (line[10:17], line[54:66], line[31:43])
        for line in (published / "UTA_Gu06.dat").read_text().splitlines()
        if line[:4].strip() == spectrum and "J=" in line
    ]
    return np.array(rows, dtype=float).T


def array_summary(
    wavelength: Floats, f: Floats, auger: Floats
) -> tuple[float, float, float]:
    """Centroid, summed strength, and the median Auger rate of the strong lines."""
    strong = f > 0.1 * f.max()
    return np.average(wavelength, weights=f), f.sum(), np.median(auger[strong])


def chianti_wavelengths(
    species: Species, published: Path
) -> dict[tuple[str, ...], list[tuple[float, float]]]:
    """Observed wavelength (Å) from the ground level, by outer subshell, term and J."""
    path = published / f"fe_{species.z - species.electrons + 1}.elvlc"
    observed: dict[tuple[str, ...], list[tuple[float, float]]] = {}
    for line in re.split(r"\n *-1", path.read_text())[0].splitlines():
        outer = re.findall(r"\d[spdfgh]", line[7:37])
        two_j = round(2 * float(line[52:57]))
        name = line[42:52].replace(" ", "") + (
            f"{two_j}/2" if two_j % 2 else f"{two_j // 2}"
        )
        wavenumber = float(line[57:72])
        value = 1e8 / wavenumber if wavenumber > 0 else np.nan
        observed.setdefault((outer[-1], name), []).append(
            (value, 1e8 / max(float(line[72:87]), 1))
        )
    return observed


def chianti_misses(species: Species, published: Path) -> dict[str, float]:
    """Misses (Å) of the ten strongest 2-3 lines, where CHIANTI has an observation."""
    lines, rows = load(AbsorptionLines, species), two_to_three(species)
    observed, misses = chianti_wavelengths(species, published), {}
    for row in rows[np.argsort(-lines.f[rows])[:10]]:
        wavelength = KEV_ANGSTROM / lines.energy[row]
        name = re.match(r"2[sp]-(3[spd]) (\d[A-Z][\d/]+)", lines.label[row])
        # Of the levels that share a name, take the one that theory puts nearest.
        namesakes = observed.get(name.groups(), []) if name else []
        if namesakes:
            value, _ = min(namesakes, key=lambda pair: abs(pair[1] - wavelength))
            if np.isfinite(value):
                misses[lines.label[row]] = wavelength - value
    return misses
