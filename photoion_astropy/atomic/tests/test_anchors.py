"""The shipped lines that users measure, against published values."""

import numpy as np
import pytest

from ..comparisons import absorption as ref
from ..names import ALL_SPECIES, Species, parse_species
from ..records import AbsorptionLines, EmittedLines, RecombinationLines
from ..tables import load

C_KM_S = 299792.458


def line(name, wanted, kind=AbsorptionLines):
    """The lines of an ion, and the row of the one with this name."""
    lines = load(kind, parse_species(name))
    (row,) = np.flatnonzero(lines.name == wanted)
    return lines, row


# Observed wavelengths (Å) and oscillator strengths of CHIANTI 10.1.
@pytest.mark.parametrize(
    ("name", "wavelength", "f"),
    [
        ("Mg V", 114.0517, 0.268),
        ("Si VII", 69.6641, 0.362),
        ("S IX", 47.2490, 0.432),
        ("Ni XVII", 42.8559, 0.309),
        ("Fe X", 174.5310, 1.274),
        ("Ni XI", 148.3768, 2.654),
        ("Ni XVI", 223.1301, 0.188),
        ("Al III", 137.4570, 0.205),
        ("Cr VIII", 133.3974, 0.153),
    ],
)
def test_strong_lines_are_at_their_observed_wavelengths(name, wavelength, f):
    lines = load(AbsorptionLines, parse_species(name))
    velocity = C_KM_S * (ref.KEV_ANGSTROM / lines.energy / wavelength - 1)
    assert lines.f[lines.measured & (np.abs(velocity) < 50)].sum() > 0.5 * f


def test_the_fe_ix_resonance_line_overrules_the_calculation():
    lines = load(AbsorptionLines, parse_species("Fe IX"))
    row = np.argmax(lines.f)
    assert ref.KEV_ANGSTROM / lines.energy[row] == pytest.approx(171.07, abs=0.01)
    assert lines.measured[row]


# From the table of gjgrell/RGQ, in eV.
@pytest.mark.parametrize(
    ("name", "q", "r"),
    [
        ("C IV", 299.970, 299.958),
        ("N V", 421.284, 421.259),
        ("Fe XXIV", 6662.19, 6652.79),
    ],
)
def test_q_and_r_are_reference_theory(name, q, r):
    for letter, energy in (("q", q), ("r", r)):
        lines, row = line(name, letter)
        assert 1e3 * lines.energy[row] == pytest.approx(energy, rel=1e-5)
        assert lines.provenance[row] == "accurate theory"
        assert not lines.measured[row]


def test_q_runs_smoothly_through_the_elements_without_a_reference():
    z = np.arange(6, 31)
    found = [line(Species(number, 3).name, "q") for number in z]
    energy = np.array([1e3 * lines.energy[row] for lines, row in found])
    # A level's energy is a power series in Z.
    miss = energy - np.polynomial.Polynomial.fit(z, energy, 7)(z)
    assert np.abs(C_KM_S * miss / energy).max() < 20


@pytest.mark.parametrize(
    ("name", "kind"),
    [("O I", "astronomical"), ("O II", "astronomical"), ("O V", "laboratory")],
)
def test_provenance_of_oxygen_k_alpha(name, kind):
    lines = load(AbsorptionLines, parse_species(name))
    rows = np.char.startswith(lines.label, "1s-2p") & (lines.f > 0.01)
    assert set(lines.provenance[rows]) == {kind}
    assert set(lines.measured[rows]) == {kind == "laboratory"}


def test_distinct_measured_lines_do_not_share_an_energy():
    for species in ALL_SPECIES:
        if species.electrons > 2:
            lines = load(AbsorptionLines, species)
            assert np.all(np.diff(lines.energy[lines.measured]) > 0), species.name


@pytest.mark.parametrize(("name", "wanted"), [("O VI", "q"), ("Fe XVII", "3C")])
def test_recombination_and_absorption_agree_on_a_line(name, wanted):
    (absorbed, i), (emitted, j) = (
        line(name, wanted),
        line(name, wanted, RecombinationLines),
    )
    assert emitted.energy[j] == pytest.approx(absorbed.energy[i], rel=1e-9)
    assert emitted.provenance[j] == absorbed.provenance[i]


def test_3c_over_3d_of_nickel_is_the_measured_ratio():
    (lines, strong), (_, weak) = line("Ni XIX", "3C"), line("Ni XIX", "3D")
    # Shah et al., arXiv:2404.14589
    assert lines.f[strong] / lines.f[weak] == pytest.approx(2.51, abs=0.03)


def peak(species, name):
    """The energy (eV) at which the profile of one fluorescence line is highest."""
    lines = load(EmittedLines, species)
    _, labels, photons = ref.k_fluorescence(species)
    rows = np.flatnonzero(np.isin(lines.label, labels))
    own = lines.name[rows] == name
    energy, half = 1e3 * lines.energy[rows[own]], 500 * lines.width[rows[own]]
    grid = np.arange(energy.min() - 1, energy.max() + 1, 0.01)
    profile = half / ((grid[:, None] - energy) ** 2 + half**2) @ photons[own]
    return grid[np.argmax(profile)]


# NIST's measured K-α1, K-α2 and K-β (eV), and K-β / K-α of xraylib 4.3.
@pytest.mark.parametrize(
    ("z", "energies", "ratio"),
    [
        (24, (5414.80, 5405.54, 5946.82), 0.1287),
        (25, (5898.80, 5887.69, 6490.59), 0.1339),
        (26, (6404.01, 6391.03, 7058.18), 0.1344),
        (28, (7478.25, 7461.03, 8264.78), 0.1356),
    ],
)
def test_cold_k_lines_peak_where_they_are_measured(z, energies, ratio):
    atom = Species(z, z)
    peaks = [peak(atom, name) for name in ("K-α1", "K-α2", "K-β")]
    np.testing.assert_allclose(peaks, energies, atol=0.4)
    _, labels, photons = ref.k_fluorescence(atom)
    beta = photons[np.char.startswith(labels, "Kb")].sum()
    assert beta / (photons.sum() - beta) == pytest.approx(ratio, rel=0.02)


def test_iron_k_lines_move_smoothly_with_charge():
    centroids = []
    for charge in range(9):
        energy, labels, photons = ref.k_fluorescence(Species(26, 26 - charge))
        series = (photons * np.char.startswith(labels, name) for name in ("Ka", "Kb"))
        centroids.append([1e3 * np.average(energy, weights=w) for w in series])
    alpha, beta = np.transpose(centroids)
    # Nagai et al., arXiv:2601.17792
    assert alpha[-1] - alpha[0] == pytest.approx(-4, abs=0.7)
    assert beta[-1] - beta[0] == pytest.approx(30, abs=2)
    assert np.abs(np.diff(alpha, 2) / 2 / 6400 * C_KM_S).max() < 20
    assert np.all(np.diff(beta) > 0)
