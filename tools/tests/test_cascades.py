"""The cascades after an excitation and after a capture, on made-up ions."""

import numpy as np
import pytest
from atomic_build.lines.flows import Flow, Line, without_faint
from atomic_build.recombination.cascade import Network, States, Steps
from numpy.testing import assert_allclose


def line(energy):
    return Line(energy, 0.0, 0.0, False, "", "FAC")


def test_an_excitation_ends_in_photons_or_in_an_electron():
    direct, first, second = line(900.0), line(200.0), line(700.0)
    middle = Flow()
    middle.add_step(1.0, second, Flow())
    middle.add_auger(3.0)
    top = Flow()
    top.add_step(5.0, direct, Flow())
    top.add_step(4.0, first, middle)
    top.add_auger(1.0)
    assert (top.total, top.ionizing) == (10, 1 + 4 * 3 / 4)
    assert top.photons == {direct: 5, first: 4, second: 1}


def test_a_step_too_soft_to_list_still_feeds_the_next():
    hard, middle, top = line(700.0), Flow(), Flow()
    middle.add_step(7.0, hard, Flow())
    top.add_step(2.0, line(20.0), middle)
    assert top.photons == {hard: 2}


def test_faint_routes_hand_their_rate_to_the_others():
    kept = without_faint({"a": 3.0, "b": 1.0, "c": 1e-3})
    assert kept == pytest.approx({"a": 3.00075, "b": 1.00025})


def network(upper, lower, rate, auger, name="", n=1):
    states = States.of(
        name=name, energy=np.arange(len(auger)), uncertainty=0.0, measured=False,
        source="", weight=1.0, n=n, ell=0, core=0, two_k=0, auger=auger,
    )  # fmt: skip
    return Network(states, Steps.of(upper=upper, lower=lower, rate=rate, is_line=True))


@pytest.mark.parametrize("seed", range(3))
def test_the_flow_is_that_of_passing_electrons_down_one_state_at_a_time(seed):
    rng = np.random.default_rng(seed)
    upper, lower = np.tril_indices(12, -1)
    rates = np.zeros((12, 12))
    rates[upper, lower] = 10 ** rng.uniform(0, 3, len(upper))
    auger = np.where(np.arange(12) > 6, rng.uniform(0, 3000, 12), 0)
    source = rng.uniform(size=12)
    expected, radiative = source.copy(), rates.sum(axis=1)
    for top in range(11, 0, -1):
        for bottom in range(top):
            stays = 1 / (1 + auger[bottom] / radiative[bottom]) if bottom else 1
            branch = rates[top, bottom] / radiative[top]
            expected[bottom] += expected[top] * branch * stays
    ion = network(upper, lower, rates[upper, lower], auger)
    assert_allclose(ion.flow(source[:, None])[:, 0], expected, rtol=1e-12)
    assert ion.chance_to_stay() @ source == pytest.approx(expected[0], rel=1e-12)
    assert expected[0] < 0.99 * source.sum()


def test_an_excited_state_that_is_fed_but_cannot_decay_is_named():
    names, n = ["ground", "metastable", "unfed", "top"], [2, 3, 3, 4]
    ion = network([3, 3], [0, 1], [9.0, 1.0], np.zeros(4), names, n)
    assert ion.stranded(ion.flow(np.c_[[0, 0, 0, 1.0]])) == ["metastable"]


def test_a_step_upwards_is_refused():
    with pytest.raises(ValueError, match="larger index"):
        network([0], [1], [1.0], np.zeros(2))
