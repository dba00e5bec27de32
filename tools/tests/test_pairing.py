"""Pairing and anchoring, on made-up levels. None of this needs FAC."""

import math
from dataclasses import replace

import numpy as np
import pytest
from atomic_build.anchoring import ErrorModel, error_model
from atomic_build.anchoring.mixing import mixing_factors
from atomic_build.anchoring.pairing import best_listings, pair_sources
from atomic_build.levels import Level, ListedLevel, Match, blended_source, line_source

from photoion_astropy.atomic.names import Species
from photoion_astropy.atomic.provenance import provenance

OXYGEN_LIKE, EXCITED = "1s2 2s2 2p4", "1s2 2s2 2p3 3d1"
TRIPLET, SINGLET = (4, 1), (4, 2)
ARGON_LIKE, EXCITED_3D = "1s2 2s2 2p6 3s2 3p6", "1s2 2s2 2p6 3s2 3p5 3d1"


def listed(energy, term, configuration=EXCITED, two_j=4, error=0.01, **more):
    more.setdefault("source", "CHIANTI")
    return ListedLevel(configuration, two_j, term, energy, error, energy, **more)


# The calculation has ³P₂ and ¹D₂ the wrong way round.
CROSSED = [
    Level(0.0, 4, 0, OXYGEN_LIKE),
    Level(4.5, 4, 0, OXYGEN_LIKE),
    Level(108.4, 4, 1, EXCITED, {TRIPLET: 0.02, SINGLET: 1.5}),
    Level(108.6, 4, 1, EXCITED, {TRIPLET: 1.8, SINGLET: 0.03}),
]
LOWEST = [listed(0.0, "3P", OXYGEN_LIKE), listed(4.45, "1D", OXYGEN_LIKE)]


def terms(levels, source):
    return {n: entry.term for n, entry in pair_sources(levels, [source])[0].items()}


def test_energy_alone_would_pair_crossed_levels_wrongly():
    blind = [replace(level, strengths=None) for level in CROSSED]
    source = [*LOWEST, listed(108.3, "3P"), listed(108.7, "1D")]
    assert terms(blind, source) == {0: "3P", 1: "1D", 2: "3P", 3: "1D"}


def test_terms_uncross_levels():
    source = [*LOWEST, listed(108.3, "3P"), listed(108.7, "1D")]
    assert terms(CROSSED, source) == {0: "3P", 1: "1D", 2: "1D", 3: "3P"}


def test_line_strengths_uncross_levels_whose_terms_cannot():
    source = [
        listed(108.3, "3P", strengths={TRIPLET: 2.1}),
        listed(108.7, "3D", strengths={SINGLET: 1.2}),
    ]
    assert terms(CROSSED, source) == {2: "3D", 3: "3P"}


def test_levels_of_another_j_or_parity_are_never_paired():
    other_parity = listed(108.4, "3P", OXYGEN_LIKE)
    assert terms(CROSSED, [listed(108.4, "3P", two_j=2), other_parity]) == {}


def test_a_source_whose_theory_is_out_by_a_level_spacing_does_not_slip():
    levels = [CROSSED[0], *(Level(520.0 + 3 * i, 4, 1, EXCITED) for i in range(4))]
    source = [
        replace(listed(level.energy, term), position=level.energy + 6)
        for level, term in zip(levels[1:], ["5D", "3F", "3D", "3P"], strict=True)
    ]
    assert terms(levels, source) == {1: "5D", 2: "3F", 3: "3D", 4: "3P"}


def test_two_sources_do_not_give_one_measurement_to_two_levels():
    first = [listed(108.3, "3P", strengths={TRIPLET: 2.1})]
    second = [listed(108.301, "", source="NIST ASD", error=0.001)]
    found = best_listings(CROSSED, [first, second])
    assert {n: entry.source for n, entry in found.items()} == {3: "NIST ASD"}


def test_a_sharper_source_that_disagrees_does_not_win():
    first = [listed(108.3, "3P", strengths={TRIPLET: 2.1})]
    second = [*LOWEST, listed(108.5, "3P", source="NIST ASD", error=0.001)]
    assert best_listings(CROSSED, [first, second])[3].energy == 108.3


def test_a_blend_is_parted_about_its_measured_mean():
    levels = [
        CROSSED[0],
        Level(108.000, 2, 1, EXCITED, {TRIPLET: 1.0}),
        Level(108.004, 4, 1, EXCITED, {TRIPLET: 3.0}),
        Level(108.900, 6, 1, EXCITED, {TRIPLET: 0.01}),
    ]
    found = best_listings(levels, [[listed(108.5, "3D", two_j=j) for j in (2, 4, 6)]])
    assert found[2].energy - found[1].energy == pytest.approx(0.004, rel=0.02)
    assert (found[1].energy + 3 * found[2].energy) / 4 == pytest.approx(108.5, abs=1e-5)
    assert [found[n].kind for n in (1, 2, 3)] == ["laboratory"] * 2 + ["computed"]
    assert found[3].energy > 108.6


def argon_like(resonance_strength):
    """An array whose top level is calculated 9 eV too high, and a measurement of it."""
    weak = [Level(50.0 + i, 2, 1, EXCITED_3D, {(0, 1): 1e-3}) for i in range(4)]
    top = Level(81.5, 2, 1, EXCITED_3D, {(0, 1): resonance_strength})
    source = [
        *(listed(e.energy, "3D", EXCITED_3D, 2, strengths=e.strengths) for e in weak),
        listed(72.5, "1P", EXCITED_3D, 2, strengths={(0, 1): 3.0}),
    ]
    return [Level(0.0, 0, 0, ARGON_LIKE), *weak, top], source


def test_a_well_known_line_overrules_the_calculation():
    ion, (levels, source) = Species(26, 18), argon_like(3.5)
    matches = [Match(ion, *pair) for pair in best_listings(levels, [source]).items()]
    best = ErrorModel({ion: levels}, matches).anchored(ion)[-1]
    assert (best.energy, best.uncertainty, best.measured) == (72.5, 0.01, True)


def test_a_strong_line_is_not_given_to_a_faint_level():
    levels, source = argon_like(1e-3)
    assert "1P" not in terms(levels, source).values()


def sequence(seed=0):
    """Five ions with twelve faint levels each, all calculated 1 eV too low."""
    rng = np.random.default_rng(seed)
    levels = [CROSSED[0], *(Level(100.0 + i, 4, 1, EXCITED) for i in range(12))]
    ions = {Species(z, 8): levels for z in range(12, 17)}
    matches = [
        Match(ion, n, listed(levels[n].energy + rng.normal(1, 0.03), "3P"))
        for ion in list(ions)[1:]
        for n in range(1, 13)
    ]
    return ions, matches


def test_an_unmeasured_ion_follows_its_neighbours():
    best = ErrorModel(*sequence()).anchored(Species(12, 8))
    assert [level.energy for level in best] == pytest.approx(
        [0, *range(101, 113)], abs=0.15
    )
    assert not any(level.measured for level in best[1:])


def test_a_misidentified_faint_line_is_rejected_and_guides_nothing():
    ions, matches = sequence()
    wrong = matches[5]._replace(listed=listed(109.5, "3P"))
    model = ErrorModel(ions, [*matches[:5], wrong, *matches[6:]])
    without = ErrorModel(ions, matches[:5] + matches[6:])
    assert model.rejected == [wrong]
    for ours, theirs in zip(
        model.anchored(wrong.species), without.anchored(wrong.species), strict=True
    ):
        assert ours.energy == pytest.approx(theirs.energy, abs=1e-8)
        assert ours.measured == theirs.measured


def test_the_2s_holes_of_an_m_shell_ion_may_all_lie_several_ev_off():
    ion, outer = Species(26, 14), "3s2 3p2"
    array = [Level(780.0 + i, 2, 1, f"1s2 2s2 2p5 {outer} 3d1") for i in range(6)]
    holes = [Level(858.0 + i, 2, 1, "1s2 2s1 2p6 3s2 3p3") for i in range(2)]
    levels = [Level(0.0, 0, 0, f"1s2 2s2 2p6 {outer}"), *array, *holes]
    matches = [
        Match(ion, n, listed(levels[n].energy - miss, "", error=0.3, kind="computed"))
        for n, miss in enumerate([0.5] * 6 + [5.5], start=1)
    ]
    best = ErrorModel({ion: levels}, matches).anchored(ion)
    shifts = [new.energy - old.energy for new, old in zip(best, levels, strict=True)]
    assert shifts == pytest.approx([0] + [-0.5] * 6 + [-5.5] * 2, abs=0.3)


def test_a_second_source_that_the_calculation_bears_out_replaces_an_outlier():
    ions, matches = sequence()
    rival = listed(106.01, "3P", source="NIST ASD")
    wrong = matches[5]._replace(listed=listed(109.5, "3P", rival=rival))
    model = ErrorModel(ions, [*matches[:5], wrong, *matches[6:]])
    assert model.is_refuted(wrong)
    assert model.anchored(wrong.species)[wrong.number] == rival.anchored


def test_hiding_a_measurement_is_the_same_as_never_having_it(monkeypatch):
    scales = dict.fromkeys(error_model.ERROR_SCALES, (2.0, 3.0))
    monkeypatch.setattr(error_model, "ERROR_SCALES", scales)
    ions, matches = sequence()
    model, (ion, number, entry) = ErrorModel(ions, matches), matches[14]
    for (miss, spread), rest, scale in (
        (model.held_out(), matches[:14] + matches[15:], 2),
        (model.held_out_by_ion(), [m for m in matches if m.species != ion], 3),
    ):
        plain = ErrorModel(ions, rest).anchored(ion)[number]
        assert miss[14] == pytest.approx(entry.energy - plain.energy)
        assert scale * spread[14] == pytest.approx(plain.uncertainty)


@pytest.mark.parametrize("kind", ["laboratory", "astronomical", "accurate theory"])
def test_only_laboratory_values_are_called_measured(kind):
    ion = Species(12, 8)
    match = Match(ion, 2, listed(108.3, "1D", kind=kind))
    best = ErrorModel({ion: CROSSED}, [match]).anchored(ion)[2]
    assert best.energy == 108.3
    assert best.measured == (kind == "laboratory")
    assert provenance(best.measured, best.source) == kind


def test_a_line_is_as_well_known_as_its_worse_end():
    laboratory, computed = (True, "NIST ASD"), (False, "FAC")
    theory, cosmic = (False, "A (accurate theory)"), (False, "B (astronomical)")
    assert (
        line_source(theory, laboratory) == line_source(laboratory, theory) == theory[1]
    )
    assert line_source(theory, computed) == line_source(laboratory, computed) == "FAC"
    assert line_source(cosmic, computed) == blended_source(cosmic[1]) == cosmic[1]
    assert provenance(False, blended_source(theory[1])) == "computed"


def test_a_level_without_an_energy_lends_only_its_term():
    unobserved = replace(listed(108.3, "3P"), energy=math.nan)
    assert "3P" in terms(CROSSED, [unobserved]).values()
    assert best_listings(CROSSED, [[unobserved]]) == {}


def test_mixed_levels_keep_their_summed_strength_and_take_the_listed_shares():
    source = [
        listed(108.3, "3P", strengths={TRIPLET: 3.0}),
        listed(108.7, "1D", strengths={TRIPLET: 1.0, SINGLET: 1.2}),
    ]
    (pairs,) = pair_sources(CROSSED, [source])
    factors = mixing_factors(CROSSED, pairs, TRIPLET)
    assert [0.02 * factors[2], 1.8 * factors[3]] == pytest.approx([0.455, 1.365])
    # Without its strong member, a group says nothing about the shares.
    assert mixing_factors(CROSSED, {2: pairs[2]}, TRIPLET) == {}


@pytest.mark.parametrize(("gf", "is_kept"), [(1.0, True), (0.5, False)])
def test_only_a_strong_outlier_keeps_its_energy_and_then_with_doubt(gf, is_kept):
    ions, matches = sequence()
    ion, number, _ = matches[5]
    ions[ion] = list(ions[ion])
    ions[ion][number] = replace(ions[ion][number], strengths={TRIPLET: gf})
    matches[5] = Match(ion, number, listed(112.0, "3P"))
    best = ErrorModel(ions, matches).anchored(ion)[number]
    assert best.measured == is_kept
    assert best.energy == pytest.approx(112 if is_kept else 106, abs=0.1)
    assert (best.uncertainty == pytest.approx(3, abs=0.1)) == is_kept
