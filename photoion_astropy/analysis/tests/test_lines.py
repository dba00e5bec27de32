import astropy.units as u
import numpy as np
import pytest
from astropy.modeling.models import Const1D, Gaussian1D, RedshiftScaleFactor
from numpy.testing import assert_allclose

from ... import Layers, Mpabs, Photoion, Tie, Xiabs
from ...fitting import measure_lines
from ...fitting.tests.helpers import FLUX, HC, KM_S, grating, noiseless
from .helpers import LINE_FLUX, OXYGEN, fit, frozen, source


def named(table, ion, name):
    (row,) = table[(table["ion"] == ion) & (table["name"] == name)]
    return row


def dip(transmission, centre, reach=0.15):
    """Integrate 1 - T/T(continuum) over wavelength, in mÅ."""
    wavelength = np.linspace(centre - reach, centre + reach, 3001)
    passing = np.asarray(transmission(wavelength * u.AA))
    return 1e3 * np.trapezoid(1 - 2 * passing / (passing[0] + passing[-1]), wavelength)


@pytest.fixture(scope="module")
def absorbed():
    wind = Mpabs(
        O_VII=1, O_VIII=2, sigma_v=150, redshift=0.01, covering=0.8, name="wind"
    )
    model = source() * frozen(wind, "O_VII", "O_VIII", "sigma_v")
    return fit(model, noiseless(model, grating(), 1 * u.Ms))


def test_a_doublet_is_summed_and_has_the_error_of_its_integral(absorbed):
    table = measure_lines(absorbed)
    row, centre = named(table, "O VIII", "Ly-α1"), 18.969 * 1.01
    assert row["blend"].startswith("O VIII Ly-α2")
    assert (row["component"], row["kind"]) == ("wind", "absorption")
    assert abs(row["wavelength"].value - centre) < 2e-3

    def width(step):
        model = absorbed.model.copy()
        for name, change in zip(absorbed.names, step, strict=True):
            getattr(model, name).value += change
        return dip(model["wind"], centre)

    axes = 0.01 * np.linalg.cholesky(absorbed.covariance).T
    error = np.linalg.norm([(width(axis) - width(-axis)) / 0.02 for axis in axes])
    found = row["equivalent_width_wavelength"].value
    assert_allclose(found, width(np.zeros(5)), 0.01)
    assert_allclose(row["equivalent_width_wavelength_error"].value, error, 0.02)
    assert_allclose(row["equivalent_width"].value, found * HC / centre**2, 1e-3)
    continuum = absorbed.model["source"](row["energy"])
    assert u.isclose(row["flux"], continuum * row["equivalent_width"], 0.01)


def test_thresholds_ranges_and_blends_choose_the_rows(absorbed):
    everything = measure_lines(absorbed, threshold=0)
    for threshold, column in [
        (20, "signal_to_noise"),
        (0.3 * u.eV, "equivalent_width"),
        (0.01 * u.AA, "equivalent_width_wavelength"),
        (1e-5 * LINE_FLUX, "flux"),
    ]:
        kept = measure_lines(absorbed, threshold=threshold)["name"].tolist()
        assert kept == everything["name"][everything[column] > threshold].tolist()
        assert 0 < len(kept) < len(everything)
    apart = measure_lines(absorbed, 19 * u.AA, 19.3 * u.AA, blend=False)
    assert apart["name"].tolist() == ["Ly-α2", "Ly-α1"]
    assert u.isclose(apart["flux"].sum(), named(everything, "O VIII", "Ly-α1")["flux"])
    merged = measure_lines(absorbed, blend=10 * u.AA)
    assert u.allclose(merged["flux"], [everything["flux"].sum().value] * LINE_FLUX)
    assert len(measure_lines(absorbed, 20 * u.AA, 20.1 * u.AA)) == 0
    with pytest.raises(ValueError, match="threshold=1.0 s is not understood"):
        measure_lines(absorbed, threshold=1 * u.s)
    with pytest.raises(TypeError, match="blend is True, False or a distance"):
        measure_lines(absorbed, blend=300)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_gaussian_has_its_closed_form(sign):
    line = Gaussian1D(sign * 0.002 * FLUX, 0.6 * u.keV, 0.5 * u.eV, name="line")
    model = frozen(source() + line, "amplitude_1") * frozen(Const1D(0.5))
    result = fit(model, noiseless(model, grating(), 1 * u.Ms))
    (row,) = measure_lines(result, threshold=0)
    area = 0.5e-3 * np.sqrt(2 * np.pi)
    assert row["kind"] == ("emission" if sign > 0 else "absorption")
    assert_allclose(row["flux"].value, 0.5 * 0.002 * area, 1e-4)
    assert_allclose(row["equivalent_width"].value, 2 * area / (0.01 / 0.36), 1e-4)
    significance = 0.002 / np.sqrt(result.covariance[0, 0])
    assert_allclose(row["flux"] / row["flux_error"], significance, 1e-3)
    assert_allclose(row["signal_to_noise"], significance, 0.01)


def test_a_gaussian_behind_a_redshift_is_measured_where_it_is_seen():
    line = Gaussian1D(0.002 * FLUX, 0.9 * u.keV, 0.6 * u.eV)
    model = frozen(RedshiftScaleFactor(0.5) | source() + line, "amplitude_2")
    result = fit(model, noiseless(model, grating(), 1 * u.Ms))
    (row,) = measure_lines(result, threshold=0)
    area = 0.4e-3 * np.sqrt(2 * np.pi)
    assert_allclose(row["energy"].value, 0.6)
    assert_allclose(row["flux"].value, 0.002 * area, 1e-4)
    assert_allclose(row["equivalent_width"].value, 2 * area / (0.01 / 0.81), 1e-4)


def test_a_broad_emission_line_does_not_raise_its_own_continuum():
    cone = frozen(Photoion(O_VIII=1, sigma_trans=5000 * KM_S, name="cone"), "O_VIII")
    model = source() + cone
    row = named(
        measure_lines(fit(model, noiseless(model, grating()))), "O VIII", "Ly-α1"
    )
    lines = cone.lines()
    total = lines["flux"][abs(lines["wavelength"].value - 18.97) < 0.02].sum()
    assert u.isclose(row["flux"], total, 1e-3)
    assert u.isclose(row["equivalent_width"], total / source()(row["energy"]), 1e-3)


def test_a_cone_before_its_source_has_both_kinds_of_line():
    model = frozen(Photoion(O_VII=1, view="both_upper"), "O_VII")
    table = measure_lines(fit(model, noiseless(model, grating())))
    assert named(table, "O VII", "z")["kind"] == "emission"
    resonance = named(table[table["kind"] == "absorption"], "O VII", "w")
    expected = dip(Mpabs(O_VII=1), 21.602)
    assert_allclose(resonance["equivalent_width_wavelength"].value, expected, 0.02)


def test_each_model_lists_its_layers_and_a_tie_carries_the_error():
    def layers(name, **options):
        gas = Xiabs(
            0.05, 1, sigma_v=300, abundances=OXYGEN, thin=True, name=name, **options
        )
        return Layers(frozen(source(name=None)), frozen(gas, "N_H"))

    models = [layers("first"), layers("second", tied={"N_H": Tie("first.N_H")})]
    table = measure_lines(fit(models, [noiseless(m, grating(21, 22)) for m in models]))
    rows = table[table["name"] == "w"]
    assert rows["model", "component"].as_array().tolist() == [
        (0, "first"),
        (1, "second"),
    ]
    expected = dip(models[0]["first"], 21.602)
    assert_allclose(rows["equivalent_width_wavelength"].value, expected, 0.02)
    assert rows["flux_error"][0] > 0
    assert u.isclose(*rows["flux_error"])
