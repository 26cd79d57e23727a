import numpy as np
import pytest
from scipy.optimize import brentq

from kinetics_cli.models.equilibria import newton
from tests import golden
from tests.cases import equilibria as study
from tests.support import DECKS, bundled, codes, kinetics, printed, result, said

WATER = "SOLVENT H2O\nREACTION H2O <=> H+ + OH- : pK = 14\n"
ACID = f"{WATER}REACTION HAc <=> H+ + Ac- : pK = 4.756\n"

TABLE_2 = np.array(list(printed("projection", "Table II, from its printed vertex").values()), float)
# Its solution, recomputed in 300 digits.
SOLUTION = [
    0.999999888,
    9.99999764e-7,
    1.00000001e-12,
    9.99999764e-19,
    9.99999764e-25,
    1.00000001e-30,
    1.00000001,
    *[0.999999764] * 4,
    *[1.00000001] * 4,
]
GAS = [0.0406681, 0.1477304, 0.7831534, 0.0014142, 0.4852466, 0.0006932, 0.0273993, 0.0179473, 0.0373144, 0.0968713]

both_methods = pytest.mark.parametrize("method", ["best", "paper"])


def solved(cards, **options):
    found = result(f"EQUILIBRIUM\n{cards}\nEND\n", **options)
    assert found.status == "ok", found.messages
    return found


def first(found):
    return [values[0] for values in found.concentrations.values()]


def close(expected, rel=1e-8):
    return pytest.approx(expected, rel=rel, abs=0)


def test_the_golden_page_holds_table_2():
    lines = golden.path("avery_table1", "paper").read_text().split("Iteration\n")[1].splitlines()[1:16]
    assert "".join(line.split()[0] for line in lines) == "ABCDEFGHIJKLMNO"
    start, *iterations = np.array([line.split()[1:] for line in lines], float).T
    assert start.tolist() == [0] * 7 + [1.125] * 6 + [1.625] * 2
    np.testing.assert_allclose(iterations, TABLE_2, rtol=4e-5)


@both_methods
def test_table_1_from_the_printed_vertex_and_from_the_search(method):
    text = (DECKS / "avery_table1.deck").read_text()
    for deck in (text, text.replace("START", "#")):
        assert first(result(deck, method=method)) == close(SOLUTION)
    vertex = result(text.replace("START", "#"), method="paper").paper.iterations[0]
    assert sum(value == 0 for value in vertex.values()) >= 7


@both_methods
def test_both_cases_of_section_5(method):
    two, three = bundled("avery_section5", method=method)
    assert first(two) == close([2 / 10001, 2e4 / 10001])
    assert first(three) == close(np.array([1, 1e-6, 1]) * 3 / 2.000001)
    if method == "paper":
        assert two.paper.replacements > 0 and three.paper.restatements > 0


@both_methods
def test_63_reactions_among_127_species(method):
    (found,) = bundled("avery_large", method=method)
    answer = np.append(np.geomspace(1, 1e-30, 62), np.ones(65))
    assert (found.status, [found.concentrations[f"S{n + 1}"][0] for n in range(127)]) == ("ok", close(answer))


@both_methods
@pytest.mark.parametrize("start", ["START", "#"])
def test_white_johnson_and_dantzigs_gas(method, start):
    found = result((DECKS / "hydrazine_gas.deck").read_text().replace("START", start), method=method)
    assert (found.status, first(found)) == ("ok", pytest.approx(GAS, abs=6e-8))
    if (method, start) == ("paper", "START"):  # he reports three iterations from all ones
        assert list(found.paper.iterations[3].values()) == pytest.approx(GAS, abs=3e-6)


@both_methods
def test_a_gas_dissociates_as_the_closed_form_says_at_any_pressure(method):
    found = solved("REACTION N2O4 <=> 2 NO2 : K = 0.148\nINITIAL N2O4=3\nGAS P\nSWEEP P 1e-3 1e3 7 LOG", method=method)
    assert close(6 * np.sqrt(0.148 / (0.148 + 4 * np.geomspace(1e-3, 1e3, 7)))) == found.concentrations.NO2


@pytest.mark.slow
def test_random_systems_never_fail_and_agree_with_mpmath():
    assert study.study(150, 8) == {"ok": 150, "worst error": pytest.approx(0, abs=1e-8)}
    assert study.study(100, 100, solids=True) == {"ok": 100, "worst error": pytest.approx(0, abs=1e-8)}


@pytest.mark.slow
def test_the_projection_method_says_when_it_does_not_arrive():
    tally = study.study(50, 0, "paper")
    assert set(tally) == {"ok", "not_converged"} and tally["ok"] > 35


@both_methods
def test_a_buffer_with_davies_activities_agrees_with_a_charge_balance(method):
    def gamma(strength):
        return 10 ** (-0.509 * (strength**0.5 / (1 + strength**0.5) - 0.3 * strength))

    def protons(g):
        return brentq(lambda h: h + 0.1 - 1e-14 / (g * g * h) - 0.2 / (1 + g * g * h * 10**4.756), 1e-12, 1, xtol=1e-20)

    strength = brentq(lambda i: 0.1 + protons(gamma(i)) - i, 0.05, 0.2, xtol=1e-15)
    found = solved(
        f"{ACID}ACTIVITY DAVIES\nINITIAL HAc=0.1 Ac-=0.1 Na+=0.1\nREPORT a = activity(H+)\nREPORT T = total(Ac-)",
        method=method,
    )
    assert (found.ionic_strength, found.signals.T) == (close([strength]), close([0.2]))
    assert found.pH == close([-np.log10(gamma(strength) * protons(gamma(strength)))]) == -np.log10(found.signals.a)
    assert not codes(found)


def test_the_limiting_law_raises_a_solubility():
    cards = "SOLID CaF2\nREACTION CaF2 <=> Ca+2 + 2 F- : pK = 10.4\nINITIAL CaF2=1\nACTIVITY DEBYE-HUCKEL"
    expected = brentq(lambda s: np.log10(4 * s**3) - 6 * 0.509 * np.sqrt(3 * s) + 10.4, 1e-6, 1e-2, xtol=1e-18)
    assert solved(cards).concentrations["Ca+2"] == close([expected])


@both_methods
def test_the_carbonate_diagram(method):
    (found,) = bundled("carbonate", method=method)
    h = 10.0 ** -np.array(found.table.pH)
    parts = np.array([h * h, h * 10**-6.35, h**0 * 10**-16.68])
    for name, part in zip(("CO2", "HCO3-", "CO3-2"), parts, strict=True):
        assert found.concentrations[name] == close(1e-3 * part / parts.sum(axis=0))


@both_methods
def test_silver_chloride_dissolves_in_ammonia(method):
    (found,) = bundled("silver_chloride", method=method)
    free = np.array(found.concentrations.NH3)
    dissolved = np.minimum(np.sqrt(10**-9.75 * (1 + 10**3.31 * free + 10**7.22 * free**2)), 0.01)
    assert (found.status, found.concentrations["Cl-"]) == ("ok", close(dissolved))
    assert found.concentrations.AgCl == pytest.approx(0.01 - dissolved, abs=1e-12)
    assert found.concentrations.AgCl[-1] == 0 < found.concentrations.AgCl[0]


def test_a_solid_appears_and_gives_way_to_a_less_soluble_one():
    cards = (
        "SOLID AgCl AgI\nREACTION AgCl <=> Ag + Cl : pK = 10\nREACTION AgI <=> Ag + I : "
        "pK = 16\nINITIAL Ag=0.01 Cl=0.02\nDATA I\n0\n0.004\n0.02"
    )
    found = solved(cards).concentrations
    assert (found.AgCl, found.AgI) == (
        pytest.approx([0.01, 0.006, 0], abs=1e-7),
        pytest.approx([0, 0.004, 0.01], abs=1e-7),
    )


@pytest.mark.parametrize(("log_k", "left"), [(0.1, [0, 1, 1]), (-0.1, [1, 0, 0])])
def test_a_solid_decomposes_only_above_its_pressure(log_k, left):
    assert first(
        solved(f"GAS 1\nSOLID CaCO3 CaO\nREACTION CaCO3 <=> CaO + CO2 : logK = {log_k}\nINITIAL CaCO3=1")
    ) == close(left)


def test_an_absent_component_leaves_its_species_exactly_zero():
    found = solved("REACTION A + B <=> AB : logK = 5\nREACTION 2 A <=> A2 : K = 1\nINITIAL A=3")
    assert (first(found), found.log10_concentrations.AB) == (close([1, 0, 0, 1]), [None])


def test_a_species_that_only_a_combination_of_reactions_makes_is_found():
    assert first(solved("REACTION A + X <=> AX : K = 1\nREACTION AX <=> B + X : K = 3\nINITIAL A=4")) == close(
        [1, 0, 0, 3]
    )


@pytest.mark.parametrize("log_k", [1000, -1000])
def test_forty_monomers_and_constants_past_the_range_of_floats(log_k):
    cards = f"REACTION 40 A <=> A40 : logK = {log_k}\nINITIAL A=40"
    expected = [-25, 0] if log_k > 0 else [np.log10(40), 40 * np.log10(40) - 1000]
    assert [each[0] for each in solved(cards).log10_concentrations.values()] == pytest.approx(expected, abs=1e-9)
    assert log_k > 0 or "e-936" in kinetics("run", stdin=f"EQUILIBRIUM\n{cards}\nEND").stdout


@pytest.mark.parametrize("size", [1e-12, 1, 1000])
def test_amounts_that_cancel_within_their_rounding_cancel_exactly(size):
    found = solved(f"REACTION A + 3 B <=> C : logK = 200\nINITIAL A={0.1 * size:g} B={0.3 * size:g}")
    trace = (0.1 * size / 27e200) ** 0.25
    assert first(found) == close([trace, 3 * trace, 0.1 * size])


def test_every_point_of_a_long_titration_of_several_buffers_is_right():
    cards = (
        f"{WATER}REACTION HA <=> H+ + A- : pK = 2\nREACTION HB <=> H+ + B- : "
        "pK = 7\nREACTION HC <=> H+ + C- : pK = 12\n"
    )
    found = solved(f"{cards}INITIAL HA=0.1 HB=0.1 HC=0.1 H+=0.05\nSWEEP OH- 0 0.5 2001")
    h = np.array(found.concentrations["H+"])
    base = 0.05 + 1e-14 / h - h + sum(0.1 / (1 + h * 10.0**pk) for pk in (2, 7, 12))
    assert base == pytest.approx(np.linspace(0, 0.5, 2001), abs=1e-12)


def test_a_dependent_reaction_that_agrees_is_removed():
    found = solved(
        "REACTION A <=> B : K = 2\nREACTION B <=> C : K = 3\nREACTION A <=> C : K = 6\nINITIAL A=9", method="paper"
    )
    assert (first(found), found.paper.dependent_reactions) == (close([1, 2, 6]), 1)


def test_a_sweep_of_a_gas_may_start_from_nothing():
    found = result("EQUILIBRIUM\nGAS 1\nREACTION A <=> B : K = 3\nSWEEP A 0 2 3\nEND")
    assert found.status == "ok" and found.concentrations["B"] == pytest.approx([0, 0.75, 1.5])


@pytest.mark.parametrize(
    ("cards", "line", "cause"),
    [
        (
            "REACTION A <=> B : logK = 1\nREACTION B <=> C : logK = 2\nREACTION A <=> C : logK = 3.5",
            4,
            "(line 3) and 'A <=> C' (line 4) depend on each other, and the constants disagree by 0.5 in log K",
        ),
        ("REACTION A <=> B : K = 1\nREACTION B <=> A + C : K = 1", 3, "together make matter from nothing: C"),
        ("REACTION A <=> 2 A : K = 1", 2, "makes matter from nothing"),
        ("REACTION A <=> B : K = 1\nINITIAL A=-1", 3, "cannot be negative"),
        ("REACTION A <=> B : K = 1\nDATA A\n1\n-2", 3, "is -2 in row 2"),
        ("REACTION A <=> B : K = 0", 2, "K must be positive"),
        ("REACTION HA <=> H+ + A : K = 1\nACTIVITY DAVIES", 2, "charge is not balanced"),
        ("REACTION Fe3+ + Cl- <=> FeCl+2 : K = 1\nACTIVITY DAVIES", 3, "'Fe3+' is ambiguous"),
        (f"{WATER}FIX H+=1e-3 OH-=1e-3", 3, "once H+ and OH- are fixed, and the constants disagree by 8"),
        ("REACTION A <=> B : K = 1\nSWEEP a 0 1 5", 3, "did you mean 'A'"),
        ("REACTION A <=> B : logK = b1", 2, "'b1' is not declared"),
        ("".join(f"REACTION S{n} <=> S{n + 1} : K = 1\n" for n in range(2000)), 2001, "limit of 2,000 species"),
        ("SPECIES A -1 X=1e-320\nSPECIES B -2 X=1", 2, "a coefficient must lie between"),
    ],
    ids=range(13),
)
def test_bad_input_names_its_card(cards, line, cause):
    found = result(f"EQUILIBRIUM\n{cards}\nEND")
    assert found.status == "invalid" and said(found).startswith(f"<text>:{line}:") and cause in said(found)


def test_a_solid_that_would_grow_without_end_fails():
    found = result("EQUILIBRIUM\nSOLID S\nREACTION S <=> A : K = 0.1\nFIX A=1\nEND")
    assert found.status == "failed" and "no equilibrium" in said(found)


def test_a_long_sweep_gives_every_point_of_every_species_in_order():
    done = kinetics(
        "run", "--format", "points", stdin="EQUILIBRIUM\nREACTION A <=> B : K = 3\nSWEEP A 1 60000 60000\nEND"
    )
    table = np.loadtxt(done.stdout.splitlines()[1:], delimiter=",", usecols=(3, 5))
    totals = np.arange(1, 60_001)
    np.testing.assert_allclose(table.T, [np.tile(totals, 2), np.concatenate([totals / 4, totals * 3 / 4])])


def test_a_sweep_prints_amounts_beyond_floating_point():
    assert "2e-400" in kinetics("run", stdin="EQUILIBRIUM\nREACTION A <=> B : logK = -400\nSWEEP A 1 2 2\nEND").stdout


def test_polynuclear_species_that_are_guessed_far_too_high_take_few_newton_steps(monkeypatch):
    steps = []
    newton_step = newton._newton_step
    monkeypatch.setattr(newton, "_newton_step", lambda *arguments: steps.append(1) or newton_step(*arguments))
    constants = {(1, 1): 3.316, (1, 2): 6.877, (7, 8): 53.198, (7, 9): 57.559, (7, 10): 61.057, (7, 11): 62.476}
    cards = [f"REACTION {m} M + {h} H <=> M{m}H{h} : logK = {log_k}" for (m, h), log_k in constants.items()]
    found = result(
        "\n".join(
            [
                "EQUILIBRIUM",
                *cards,
                "SOLVENT W",
                "REACTION W <=> H + OH : logK = -13.77",
                "INITIAL M=5.8e-5 H=5.9e-3 OH=1.4e-3",
                "END",
                "",
            ]
        )
    )
    amounts = {name: 10 ** np.ravel(log)[0] for name, log in found["log10_concentrations"].items()}
    complexes = {(m, h): 10**log_k * amounts["M"] ** m * amounts["H"] ** h for (m, h), log_k in constants.items()}
    assert amounts["M"] + sum(m * amount for (m, _), amount in complexes.items()) == pytest.approx(5.8e-5)
    assert amounts["H"] + sum(h * amount for (_, h), amount in complexes.items()) == pytest.approx(4.5e-3)
    assert len(steps) <= 6
