"""Other total rates, and satellites, leave one electron for each recombination."""

from dataclasses import fields, replace

import numpy as np
import pytest
from atomic_build.adopted_rates import Tables, dielectronic_factor, with_rates
from atomic_build.k_shell import dielectronic
from numpy.testing import assert_allclose
from scipy.constants import eV, h, m_e

from photoion_astropy.atomic import records
from photoion_astropy.atomic.names import Species
from photoion_astropy.atomic.tables import load

KT = 1e3 * records.KT_GRID
# A made-up run of FAC, with one resonance: 2p2 1D2, 450 eV above the parent.
LEVELS = """\
0 -1    0.0 0 100 0 1*2     1s2     x
1 -1  560.0 1 201 2 1*1.2*1 1s1.2p1 x
2 -1  570.0 1 201 2 1*1.2*1 1s1.2p1 x
3 -1 1190.0 0 201 4 2*2     2p2     x
4 -1  740.0 0 100 1 1*1     1s1     x
5 -1 1393.0 1 201 3 2*1     2p1     x
"""
RADIATIVE, AUGER = 1e12, 3e12


def shipped(species):
    return Tables._make(load(kind, species) for kind in Tables.__annotations__.values())


def arrivals(tables):
    hard = tables.lines.energy > 0.6 * tables.continua.threshold[0]
    satellite = np.array(["sat." in x or "2p2" in x for x in tables.lines.label])
    return (
        tables.lines.photons[hard & ~satellite].sum(axis=0)
        + tables.continua.photons[0]
        + tables.two_photon.decays[0]
    )


@pytest.fixture
def satellites(tmp_path):
    (tmp_path / "levels.txt").write_text(LEVELS)
    (tmp_path / "radiative.txt").write_text(f"3 4 2 2 620.0 0.1 {RADIATIVE} 0\n")
    (tmp_path / "auger.txt").write_text(f"3 4 4 1 450.0 {AUGER} 0\n")
    parent = load(records.AbsorptionLines, Species(8, 1))
    doublet = dielectronic.lyman_alpha(Species(8, 2), parent)
    shift = doublet.energy.max() - 653
    volume = 1e6 * (h**2 / (2 * np.pi * m_e * KT * eV)) ** 1.5
    strength = 5 / (2 * 2) * AUGER * RADIATIVE / (AUGER + RADIATIVE)
    saha = volume * strength * np.exp(-(450 + shift) / KT)
    return dielectronic.read_satellites(tmp_path, doublet, 4 * saha), shift


def test_dielectronic_captures_take_the_published_rate_within_a_factor_of_three():
    own, published = (
        records.RecombinationRates(np.ones(6), np.array(rate))
        for rate in ([2, 1, 1e-9, 0, 9, 0.0], [1, 2, 1, 1, 1, 0.0])
    )
    assert_allclose(dielectronic_factor(own, published), [0.5, 2, 3, 3, 1 / 3, 1])


def test_other_rates_leave_the_continua_their_own_rates():
    old = shipped(Species(8, 1))
    radiative = old.rates.radiative
    new = with_rates(old, records.RecombinationRates(1.5 * radiative, 2.5 * radiative))
    assert_allclose(new.continua.photons, old.continua.photons / 4, rtol=1e-3)
    assert_allclose(arrivals(new), 1, atol=2e-3)


def test_a_lower_rate_never_makes_more_than_one_continuum_photon():
    old = shipped(Species(26, 1))
    halved = replace(old.rates, radiative=old.rates.radiative / 2)
    new = with_rates(old, halved)
    assert new.continua.photons.sum(axis=0).max() == pytest.approx(1, abs=1e-3)
    assert_allclose(arrivals(new), 1, atol=2e-3)


def test_a_satellite_has_sahas_rate_and_the_rest_lie_at_lyman_alpha(satellites):
    (lines, landings), shift = satellites
    warm = KT > 10
    assert lines.label[0] == "1s.2p 1P1 - 2p2 J=2#1"
    assert lines.energy[0] == pytest.approx(620 + shift)
    assert_allclose(lines.photons[:, warm].T, [[1 / 4, 1 / 4, 1 / 2]] * warm.sum())
    assert_allclose(landings[:, -1], [0, 0, 0, 0, 0, 1 / 4])


def test_a_capture_that_lands_on_the_singlet_ends_in_the_resonance_line(satellites):
    old = shipped(Species(8, 2))
    own = np.array([" - 2" not in x and "sat." not in x for x in old.lines.label])
    columns = {c.name: getattr(old.lines, c.name)[own] for c in fields(old.lines)}
    old = old._replace(lines=replace(old.lines, **columns))
    radiative = old.rates.radiative
    plain = with_rates(old, records.RecombinationRates(radiative, radiative))
    found = dielectronic.with_satellites(plain, satellites[0])
    assert_allclose(arrivals(found), 1, atol=3e-3)

    def hottest(tables, label):
        return tables.lines.photons[tables.lines.label == label, -1].item()

    # Half of the captures are dielectronic, and a quarter of those land on 1P1.
    rest = hottest(found, "z") / hottest(plain, "z")
    gain = hottest(found, "w") - rest * hottest(plain, "w")
    assert gain == pytest.approx(1 / 8, rel=3e-3)
    assert hottest(found, "1s.2p 1P1 - 2p2 J=2#1") == pytest.approx(1 / 8, rel=1e-3)
