"""NYTIT, SPEFO, DISTR and MODFNK, against the Fortran's figures."""

import re
import tomllib
from functools import cache

import numpy as np
import pytest
from scipy.optimize import brentq, least_squares

from tests import golden
from tests.cases.letagrop.pages import SIX_DIGITS, last_digits_apart, published, same_shot, stages
from tests.support import DECKS, OUTSIDE, ROOT, codes, listing_of, needs_outside, printed, result, said, values

STREAMS = ROOT / "tests" / "decks" / "originals"
FIGURES = tomllib.loads((STREAMS / "figures.toml").read_text())
AHRLAND = (DECKS / "ahrland.deck").read_text()
PUBLISHED = {deck.stem: (deck, output) for deck, output in published()}


def stream(name, stage=None):
    """Whole, or as far as the end of one stage, counted from 1."""
    text = (STREAMS / f"{name}.in").read_text()
    return "13,15,2,".join(text.split("13,15,2,")[:stage]) + "-1\n" if stage else text


def assert_same_logarithms(ours, theirs):
    assert [len(line) for line in ours] == [len(line) for line in theirs]
    assert np.concatenate([[], *ours]) == pytest.approx(np.concatenate([[], *theirs]), abs=1.01e-4)


@pytest.mark.parametrize("name", FIGURES)
def test_every_typ_and_val_gives_the_figures_of_the_original(name):
    page = listing_of(stream(name))
    assert f"*** LETAGROP {name.partition('_')[0].upper()} ***" in page
    for ours, theirs in zip(stages(page), FIGURES[name]["stages"], strict=True):
        assert ours.shots[0][:12] == pytest.approx(theirs["first_shot"], rel=SIX_DIGITS)
        assert ours.final == pytest.approx(theirs["final"], rel=1e-5)
        assert_same_logarithms(ours.logarithms, theirs["log_k"])
    assert last_digits_apart(ours.table, FIGURES[name]["table"]) <= 1


@cache
def our_page(name):
    return listing_of(PUBLISHED[name][0].read_text())


def both_pages(name):
    return list(zip(stages(our_page(name)), stages(PUBLISHED[name][1].read_text()), strict=True))


def both_shots(name):
    return [pair for ours, theirs in both_pages(name) for pair in zip(ours.shots, theirs.shots, strict=True)]


@needs_outside
@pytest.mark.parametrize("name", sorted(set(PUBLISHED) - {"60WAT-DEW", "Bunsenite"}))
def test_real_decks_give_their_published_outputs(name):
    for ours, theirs in both_pages(name):
        assert ours.final == pytest.approx(theirs.final, rel=1e-5)
        assert last_digits_apart(ours.table, theirs.table) <= 1
        assert_same_logarithms(ours.logarithms, theirs.logarithms)


@needs_outside
@pytest.mark.parametrize("name", sorted(set(PUBLISHED) - {"60WAT-DEW", "Bunsenite", "49Ahrland"}))
def test_real_decks_take_their_published_shots(name):
    assert all(same_shot(*pair) for pair in both_shots(name))


@needs_outside
def test_a_trial_near_zero_leaves_the_fifth_digit_of_the_next_shots_to_rounding():
    """That trial is in the third shot. A change in the last bit of the amounts moves the later U by up to 8e-5."""
    shots = both_shots("49Ahrland")
    assert all(same_shot(*pair) for pair in shots[:2])
    assert all(same_shot(*pair, 1e-4) for pair in shots[2:])


@needs_outside
def test_a_paraboloid_that_is_all_but_singular_parts_the_paths_and_they_meet_again():
    pairs = both_pages("Bunsenite")
    ours, theirs = pairs[1]
    assert same_shot(ours.shots[0][:-1], theirs.shots[0][:-1])  # the last is at the calculated minimum
    assert [ours.final for ours, _ in pairs] == pytest.approx([theirs.final for _, theirs in pairs], rel=1e-5)


@needs_outside
@pytest.mark.parametrize("name", ["97BenPal_25", "Mg-PO4", "H2Om_with_Rurik-12", "72STO"])
def test_the_page_has_the_captions_of_the_original_in_their_order(name):
    def outline(page):
        lines = page[page.index("*** RURIK") : page.index("RURIK=-1")].splitlines()
        return [re.sub(r"[ -]*\d[\d.]*(E[-+]\d+)?|; +MAX.*", "#", line).strip(" #") for line in lines if line.strip()]

    assert outline(our_page(name)) == outline(PUBLISHED[name][1].read_text())


@pytest.mark.slow
@needs_outside
def test_the_deck_that_no_two_builds_finish_alike_agrees_through_its_first_ten_shots():
    deck, output = PUBLISHED["60WAT-DEW"]
    text = deck.read_text()
    ours = stages(listing_of(text[: text.index("3,10,5,0.5")] + "-1\n"))[1]
    theirs = stages(output.read_text())[1]
    assert all(same_shot(*pair, 1e-5) for pair in zip(ours.shots, theirs.shots, strict=True))
    assert_same_logarithms(ours.logarithms, theirs.logarithms)


@needs_outside
def test_real_decks_with_no_output():
    line = result((OUTSIDE / "letagrop" / "modfnk" / "Line_fit.dat").read_text())
    assert [values(line)["k2"], values(line)["k1"]] == pytest.approx(np.polyfit(line.table.x1, line.table.observed, 1))
    heat = result((OUTSIDE / "letagrop" / "modfnk" / "Constant_Delta-Cp.dat").read_text())
    for name, (value, deviation) in {"k1": (0.698, 0.034), "k2": (16.3, 1.1), "k3": (-354.3, 15.5)}.items():
        assert abs(values(heat)[name] - value) < deviation  # as its headlines give them
    compiled = result((OUTSIDE / "letagrop" / "modfnk" / "EDTA.dat").read_text())
    assert compiled.status == "invalid" and re.search("MODFNK.*Typ 6.*compiled in.*MODEL y =", said(compiled))


def test_ahrlands_golden_page_holds_the_figures_of_table_6():
    page = golden.page("ahrland", "paper")
    expected = printed("letagrop", "Part 10, table 6, adjusted constants, absolute errors")
    found = re.findall(r"K (\d)= +(\S+) +SIGMA= +(\S+)", page)[-3:]
    for (_, value, deviation), name in zip(found, ("beta 1", "beta 2", "beta 3 / 10"), strict=True):
        assert (f"{float(value):.2f}", f"{float(deviation):#.2g}") == (expected[name], expected[f"deviation of {name}"])
    assert [f"{stage.final:.2f}" for stage in stages(page)] == ["5.75", expected["U"]]


def test_the_standard_errors_of_spectra_are_those_of_an_independent_fit():
    found = result(AHRLAND.replace("5,5,5,", "5,5,5,5,"), noise="independent")
    ligand, metal, second = np.array(found.table.A), np.array(found.table.B), np.array(found.table.experiment) == "2"

    def errors(parameters):
        betas, powers = parameters[:3] * [1, 1, 10], np.arange(1, 4)

        def shares(free):
            return betas * free**powers / (1 + betas @ free**powers)

        frees = [
            brentq(lambda a, t=t, m=m: a + m * powers @ shares(a) - t, 0, t, xtol=1e-15)
            for t, m in zip(ligand, metal, strict=True)
        ]
        absorptivities = np.where(second[:, None], parameters[6:], parameters[3:6])
        return (np.array(list(map(shares, frees))) * absorptivities).sum(axis=1) - found.table.observed

    names = ["k1", "k2", "k3", *(f"ks{species}@{wavelength}" for wavelength in (1, 2) for species in (1, 2, 3))]
    best = least_squares(errors, [values(found)[name] for name in names], "3-point", x_scale="jac")
    stderr = np.sqrt(np.diag(np.linalg.inv(best.jac.T @ best.jac)) * 2 * best.cost / 30)
    assert (found.status, found.program, found.degrees_of_freedom) == ("ok", "spefo", 30)
    assert [values(found, "stderr")[name] for name in names] == pytest.approx(stderr, rel=2e-3)


@pytest.mark.parametrize(
    ("name", "stage"), [("nytit_typ2", 1), ("nytit_typ3", 3), ("nytit_group_parameters", 1), ("distr_typ4", 2)]
)
def test_standard_errors_from_exact_slopes_agree_with_the_deviations_of_the_shots(name, stage):
    found = result(stream(name, stage).replace("5,5,5,", "5,5,5,5,5,"))
    varied = {name: stderr for name, stderr in values(found, "stderr").items() if stderr and "@" not in name}
    assert found.status == "ok" and varied
    assert varied == pytest.approx({name: found.paper.darr[name] for name in varied}, rel=0.05)


def test_status_follows_the_last_shot_and_a_loose_tolerance_is_named():
    assert result(AHRLAND.replace("5,5,5,", "5,")).status == "not_converged"
    assert "loose_tolerance" in codes(result(AHRLAND.replace("3E-7", "1E-2").replace("3E-8", "1E-3")))
    twice = result(AHRLAND.replace("1.5,1,3,1", "1.5,0,2,1"))
    assert twice.status == "undetermined" and "k2 and k3 are the same species" in said(twice)


def test_a_table_cancels_the_steps_as_in_the_original_and_that_is_said():
    found = result(stream("distr_typ3", 1).replace("5,5,5,", "2,5,5,5,"))
    assert len(set(found.paper.U)) == 1 and found.status == "not_converged" and "idle_shot" in codes(found)


def test_what_the_original_leaves_unsolved_is_solved():
    """It computes no concentrations when no component is sought, and never seeks L when all four are."""
    opening = "9,3, 6,1,2,6,3, 25,2, 1, 0.002,0.004,0,0,25,1, 0,-177.48,-73.95,\n"
    found = result(f"{opening}7,5,5,3, 0,0,0,0, 0,0,0,0, 0,0,0,0, 1,-14,-1,0, 1,-3,-1,1, 0,0,0, 18,2,1,-1\n")
    free_a, free_b = 10 ** (-177.48 / 59.1597), 10 ** (-73.95 / (59.1597 / 2))
    assert found.table.calculated == pytest.approx([1000 * free_b * (1 + 1e-3 / free_a)], rel=1e-4)
    four = result(stream("nytit_typ1_four_components", 1).replace("\n18,1,", "\n18,4,"))
    assert four.status == "ok" and np.std(four.table.residual) < 0.1  # the noise is 0.05 mV
    assert [values(four)[name] for name in ("k7", "k8")] == pytest.approx([2, 3], rel=0.03)


def test_a_mixture_that_cannot_exist_fails_and_is_named():
    found = result(AHRLAND.replace("0.050,0.00992", "-0.050,0.00992"))
    assert found.status == "failed" and "solution 6" in said(found)


def test_rurik_1_adjusts_the_absorptivities_at_any_time():
    found = result(AHRLAND.replace("13,2,-1", "1,3,0,5,-1"))
    assert (found.status, found.sum_of_squares) == ("ok", pytest.approx(4.45, abs=0.005))


@pytest.mark.parametrize("program", ["NYTIT", "DISTR", "MODFNK"])
def test_a_stream_with_no_data_is_carried_out_and_estimates_nothing(program):
    found = result(f"{program}\n9 1 -1\n")
    assert found.status == "ok"
    assert not values(found)


@needs_outside
@pytest.mark.parametrize("shots", range(4, 10))
def test_rounding_does_not_decide_whether_five_points_show_that_their_groups_differ(shots):
    text = PUBLISHED["97BenPal_25"][0].read_text()
    assert not result(text.replace("5,5,5,5,5,5", ",".join("5" * shots))).get("noise")


def test_the_strong_acid_keeps_its_constants_when_nk_falls_below_them():
    data = "MODFNK\n9,5, 6,1,0,3,2, 2, 0.01,-0.1,50, 280,1, -250,9,\n"
    data += "7,4,4,1, 0,0, 0,0, 1,-10, 1,-14, 8,8, 400,6*0,59.16, 0,\n"
    protons = np.array([(0.5 - 0.1) / 51, 1e-14 / ((0.9 - 0.5) / 59)])
    for change in ("", "7,2,0, 8,-2, 0,"):
        found = result(f"{data}{change} 1,-1\n")
        assert found.table.calculated == pytest.approx(400 + 59.16 * np.log10(protons))
