"""Every format and figure gives the units of its numbers, and restates them as UNITS asks."""

import csv
import io
import math
import re

import numpy as np
import pytest

from kinetics_cli.core.options import Options
from kinetics_cli.jobs.stream import Source, deck_tasks
from kinetics_cli.jobs.work import solve_block
from tests.support import kinetics, listing_of, records, result, results, rows, said, values

T = np.linspace(0, 10, 21)
NOISE = np.random.default_rng(5).normal(size=(8, len(T)))
DIMER = 2 / (1 + 2 * 0.15 * 2 * T) + 0.004 * NOISE[0]  # k = 0.15/(mM min)
DECAY = 0.5 + 2 * np.exp(-0.3 * T) + 0.004 * NOISE[1]


def dimer(cards="", time="min"):
    model = "REACTION 2 A -> B : k\nPARAMETER c\nINITIAL A=c\nREPORT half = 1/(2*k*c)\nREPORT ratio = c/c"
    return f"NONLINEST\n{model}\n{cards}\nDATA t{{{time}}} A{{mM}}\n{rows(T, DIMER)}END\n"


def table(time="min", signal="mAU"):
    return f"time ({time}),y ({signal})\n" + rows(T, DECAY).replace(" ", ",")


def units(found):
    return values(found, "unit")


def csv_rows(*arguments, **settings):
    return list(csv.DictReader(io.StringIO(kinetics(*arguments, **settings).stdout)))


def drawn_text(tmp_path, *arguments, stdin):
    kinetics(*arguments, "--plot", tmp_path / "figure.svg", stdin=stdin)
    return "\n".join(re.findall(r">([^<>]+)</text>", (tmp_path / "figure.svg").read_text(encoding="utf-8")))


def figure_data(deck, **options):
    tasks = [task for task in deck_tasks([Source.text(deck, "<text>")]) if task]
    (only,) = solve_block(tasks, Options(with_figures=True, **options))
    return only.detail.figures[0]


def test_a_quantity_has_its_unit_or_none():
    assert units(result(dimer())) == {"k": "1/(mM min)", "c": "mM", "half": "min", "ratio": "1"}
    plain = result(dimer().replace("{min}", "").replace("{mM}", ""))
    assert set(units(plain).values()) == {None} and "units" not in plain


def test_every_number_of_a_quantity_is_restated_and_the_points_are_not():
    own, restated = (result(dimer(cards), uncert=20, resample=20) for cards in ("", "UNITS s M"))
    factors = {"k": 1000 / 60, "c": 1e-3, "half": 60}
    for field in ("value", "stderr", "low", "high", "uncert", "resampled_low", "resampled_high"):
        for name, factor in factors.items():
            assert values(restated, field)[name] == pytest.approx(values(own, field)[name] * factor, rel=1e-12)
    assert restated.parameters.k.value == pytest.approx(2.5, rel=0.02)
    assert units(restated) == {"k": "1/(M s)", "c": "M", "half": "s", "ratio": "1"}
    assert restated.table == own.table
    assert restated.units.table == {"t": "min", "observed": "mM", "calculated": "mM", "residual": "mM"}
    assert restated.predict(t=T)["A"] == pytest.approx(own.table.calculated, rel=1e-6)


def test_the_listing_has_units_beside_the_estimates_and_above_the_points():
    page = listing_of(dimer("UNITS s"))
    assert re.search(r"t \(min\) +OBSERVED \(mM\) +CALCULATED \(mM\) +RESIDUAL \(mM\)", page)
    assert re.search(r"\n k +0\.002[45]\d+ .* 1/\(mM s\)", page)
    assert "UNIT" not in listing_of(dimer().replace("{min}", "").replace("{mM}", ""))


def test_runs_in_different_units_are_told_apart_in_every_table():
    deck = dimer() + dimer(time="s")
    expected = ["1/(mM min)", "1/(mM s)"]
    assert [row["k_unit"] for row in csv_rows("run", "--format", "wide", stdin=deck)] == expected
    assert [row["unit"] for row in csv_rows("run", "--format", "csv", stdin=deck) if row["name"] == "k"] == expected
    points = csv_rows("run", "--format", "points", stdin=deck)
    assert {(row["run"], row["x_unit"], row["unit"]) for row in points} == {("1", "min", "mM"), ("2", "s", "mM")}
    heading = kinetics("run", "--format", "summary", stdin=deck).stdout.splitlines()[0]
    assert "k ± s.e. (1/(mM min))" in heading and "k ± s.e. (1/(mM s))" in heading


TWO_SIGNALS = f"""NONLINEST
PARAMETER k
PARAMETER a
PARAMETER b
PARAMETER y0
PARAMETER z0
MODEL y = y0 + a*exp(-k*t)
MODEL z = z0 + b*exp(-k*t)
DATA t{{min}} y{{mV}} z{{RFU}}
{rows(T, DECAY, DECAY + 0.01 * NOISE[2])}END
"""


def test_signals_in_different_units_have_each_their_own(tmp_path):
    found = result(TWO_SIGNALS)
    assert found.units == {"table": {"t": "min"}, "sigma": {"y": "mV", "z": "RFU"}, "signals": {"y": "mV", "z": "RFU"}}
    points = csv_rows("run", "--format", "points", stdin=TWO_SIGNALS)
    assert {(row["signal"], row["unit"]) for row in points} == {("y", "mV"), ("z", "RFU")}
    assert re.search(r"\n z .* RFU\n", listing_of(TWO_SIGNALS))
    labels = drawn_text(tmp_path, "run", stdin=TWO_SIGNALS).splitlines()
    assert {"y (mV)", "z (RFU)", "t (min)"} <= set(labels)


def replicates(cards):
    deck = f"NONLINEST\nREACTION A -> B : k\n{cards}\n"
    for index, k in enumerate([0.25, 0.3, 0.36, 0.28, 0.33]):
        deck += f"EXPERIMENT e{index}\nDATA t{{min}} A{{mM}}\n{rows(T, 2 * np.exp(-k * T) + 0.004 * NOISE[index])}"
    return deck + "END\n"


@pytest.mark.parametrize(("scale", "unit", "factor"), [("", "1/s", 1 / 60), ("LOG", "1", 1)])
def test_the_deviation_of_a_random_parameter_has_its_unit_unless_it_is_of_the_logarithm(scale, unit, factor):
    cards = f"PARAMETER k RANDOM {scale}\nINITIAL A=first(A)"
    own, restated = result(replicates(cards)), result(replicates(f"{cards}\nUNITS s M"))
    expected = {"k": "1/s", "k@e2": "1/s", "k.sd": unit, "first(A)@e1": "M"}
    assert {name: units(restated)[name] for name in expected} == expected
    assert values(restated)["k.sd"] == pytest.approx(values(own)["k.sd"] * factor)
    assert values(restated)["k@e2"] == pytest.approx(0.36 / 60, rel=0.02)


def test_a_correlation_is_a_pure_number_and_its_time_is_restated():
    drift = np.convolve(np.random.default_rng(1).normal(size=len(T) + 3), np.ones(4), "valid")
    deck = dimer("CORRELATION A : CAR1\nUNITS s").replace(rows(T, DIMER), rows(T, DIMER + 0.01 * drift))
    found = result(deck)
    assert (units(found)["A.phi"], units(found)["A.tau"]) == ("1", "s")
    assert values(found)["A.tau"] == pytest.approx(-60 / math.log(values(found)["A.phi"]))


def test_a_parameter_that_is_fitted_as_its_square_has_the_unit_of_its_root():
    found = result(
        dimer("PARAMETER s0\nSIGMA A = sqrt(s0^2 + 0.001mM^2) ABSOLUTE\nUNITS µM".replace("0.001mM^2", "(0.001mM)^2"))
    )
    assert found.parameters.s0.unit == "µM" and 2 < found.parameters.s0.value < 6


def test_absorptivities_have_their_unit_in_the_results_and_the_figure():
    a = np.exp(-0.3 * T)
    spectra = [2 * (first * a + second * (1 - a)) for first, second in [(0.1, 0.4), (0.3, 0.2), (0.5, 0.1)]]
    cards = "REACTION A -> B : k\nINITIAL A=2mM\nABSORBANCE 400 450 500 : A B\nUNITS M"
    deck = f"NONLINEST\n{cards}\nDATA t{{min}} 400 450 500\n{rows(T, *(spectra + 1e-4 * NOISE[:3]))}END\n"
    entry = result(deck).parameters["B@400"]
    assert (entry.value, entry.unit) == (pytest.approx(400, rel=1e-3), "1/M")
    assert "ABSORPTIVITIES (1/M)" in listing_of(deck)
    species, spectrum = figure_data(deck).diagrams
    assert (species.unit, spectrum.unit) == ("mM", "1/M")
    assert spectrum.curves["B"] == pytest.approx([400, 200, 100], rel=1e-3)


def test_each_variant_has_its_own_unit_for_one_name():
    variants = "VARIANT one\nREACTION A -> B : k\nENDVARIANT\nVARIANT two\nREACTION 2 A -> B : k\nENDVARIANT\n"
    found = result(f"NONLINEST\nUNITS s\nINITIAL A=2\nDATA t{{min}} A{{mM}}\n{rows(T, DIMER)}{variants}END\n")
    assert {each.name: each.parameters.k.unit for each in found.ranking} == {"two": "1/(mM s)", "one": "1/s"}


def test_messages_quote_values_in_the_units_of_the_results():
    assert "k = 0.002 1/(mM s)" in said(result(dimer("PARAMETER k 0.1 0 0.12\nUNITS s")))
    cards = "PARAMETER k 0.3{1/min}\nPARAMETER j 1{mM}\nPARAMETER c\nMODEL y = c*exp(-k*j*t/1{mM})\nUNITS s M"
    found = result(f"NONLINEST\n{cards}\nDATA t{{min}} y\n{rows(T, DECAY - 0.5)}END\n")
    product = float(re.search(r"j\*k is determined, as (\S+)", said(found))[1])
    assert product == pytest.approx(values(found)["j"] * values(found)["k"], rel=1e-5)
    assert product == pytest.approx(0.3 / 60 * 1e-3, rel=0.01)


def test_the_values_at_a_time_limit_are_restated(monkeypatch):
    from kinetics_cli.analysis import fit
    from kinetics_cli.core.deadline import OutOfTimeError

    def stop(*_):
        raise OutOfTimeError({"k": 0.12})

    monkeypatch.setattr(fit, "run_methods", stop)
    found = result(dimer("UNITS s"), time_limit=100)
    assert (found.parameters.k.value, found.parameters.k.unit) == (pytest.approx(0.002), "1/(mM s)")
    assert "k = 0.002 1/(mM s)" in said(found)


SIMULATION = """NONLINEST
REACTION A -> B : k
CONSTANT k=0.3{1/min}
INITIAL A=2mM
REPORT rate = k*A
REPORT half = reaches(B, 1mM)
SIMULATE 0 10min 21
UNITS s M
END
"""


def test_a_simulation_is_restated_whole():
    found = result(SIMULATION)
    amounts = 2e-3 * np.exp(-0.3 * T)
    assert found.table.t == (60 * T).tolist()
    assert pytest.approx(amounts, rel=1e-8) == found.concentrations.A
    assert found.signals.rate == pytest.approx(0.005 * amounts, rel=1e-8)
    assert (found.derived.half.value, found.derived.half.unit) == (pytest.approx(math.log(2) / 0.005), "s")
    assert found.units == {"table": {"t": "s"}, "concentrations": {"A": "M", "B": "M"}, "signals": {"rate": "M/s"}}
    predicted = found.predict(t=[100.0], k=0.01, A=0.5)
    assert predicted["rate"] == pytest.approx([0.005 * math.exp(-1)], rel=1e-8)

    species, rate = figure_data(SIMULATION).diagrams
    assert (species.xlabel, species.unit, rate.unit) == ("t (s)", "M", "M/s")
    assert " k = 0.3 1/min\n" in listing_of(SIMULATION)
    assert species.x[-1] == 600 and species.curves["A"] == pytest.approx(2e-3 * np.exp(-0.005 * species.x), rel=1e-8)
    last = csv_rows("run", "--format", "wide", stdin=SIMULATION)[-1]
    assert (last["t"], last["t_unit"], last["A_unit"], last["half_unit"]) == ("600.0", "s", "M", "s")
    assert re.search(r"t \(s\) +A \(M\) +B \(M\) +rate \(M/s\)", listing_of(SIMULATION))


def test_an_equilibrium_is_restated_with_its_logarithms_and_its_ionic_strength_but_not_its_ph():
    deck = "EQUILIBRIUM\nREACTION HA <=> H+ + A- : pK = 4\nINITIAL HA=10mM\nUNITS mM\nEND\n"
    found = result(deck)
    protons = (math.sqrt(1e-8 + 4e-6) - 1e-4) / 2
    assert found.concentrations["H+"] == pytest.approx([1000 * protons]) == found.ionic_strength
    assert found.log10_concentrations["H+"] == pytest.approx([math.log10(1000 * protons)])
    assert found.pH == pytest.approx([-math.log10(protons)])
    assert "CONCENTRATION (mM)" in listing_of(deck) and re.search(r"IONIC STRENGTH = \S+ mM", listing_of(deck))


def test_a_hougen_page_has_its_constants_in_one_unit():
    temperatures = np.repeat([400.0, 420, 440], 3)
    pressures = np.tile([0.5, 1, 2], 3)
    rates = 3 * pressures * np.exp(-1000 / temperatures) * (1 + 0.001 * NOISE[0, :9])
    cards = "PARAMETER k 2\nPARAMETER B 900\nMODEL r = k*pA*exp(-B/T)\nCONSTANT pB=1 pC=0\nUNITS s"
    page = listing_of(
        f"HOUGEN\n{cards}\nDATA T{{K}} pA{{bar}} r{{mol/min}}\n{rows(temperatures, pressures, rates)}END\n"
    )
    assert "T IN K, PA IN bar, R IN mol/min" in page
    assert re.search(r"k \(mol/\(bar s\)\)\n initial +900 +0\.0333333\n final .* 0\.0(49|50)", page)


def test_kore_takes_its_units_from_the_headings_of_each_file(tmp_path):
    paths = [tmp_path / name for name in ("one.csv", "two.csv", "three.csv")]
    for path, text in zip(paths, [table(), table("s", "V"), rows(T, DECAY)], strict=True):
        path.write_text(text)
    found = records("kore", *paths)
    assert [[*units(each).values(), each["half_life"]["unit"]] for each in found] == [
        ["1/min", "mAU", "mAU", "min"],
        ["1/s", "V", "V", "s"],
        [None] * 4,
    ]
    restated = records("kore", *paths, "--units", "s AU")
    assert [values(each)["k"] for each in restated] == pytest.approx([0.005, 0.3, 0.3], rel=0.01)
    assert restated[0]["half_life"]["value"] == pytest.approx(math.log(2) / 0.005, rel=0.01)
    assert values(restated[0])["b"] == pytest.approx(0.002, rel=0.01)


def test_the_published_part_of_kores_page_keeps_the_units_of_the_data_and_names_them():
    own, restated = (kinetics("kore", *more, stdin=table()).stdout for more in ([], ["--units", "s AU"]))
    published = own.partition(" PARAMETER")[0]
    assert "T IN min; K IN 1/min; Y, P, A AND B IN mAU" in published and restated.startswith(published)
    assert re.search(r"\n half-life +13\d\.\d+ .* s\n", restated)


def test_a_card_overrules_the_option():
    (found,) = records("run", "--units", "h M", stdin=dimer("UNITS s"))
    assert units(found)["k"] == "1/(M s)"


@pytest.mark.parametrize(("asked_for", "cause"), [("s furlong", "'furlong'"), ("s min", "both in s and in min")])
def test_the_option_refuses_an_unknown_unit_and_two_of_a_kind(asked_for, cause):
    done = kinetics("kore", "--units", asked_for, stdin=table())
    assert done.returncode == 2 and cause in done.stderr and not done.stdout


def test_a_unit_from_a_file_stays_text_in_csv():
    signal = '"y (10^3=1+1,\x1b)"'
    for form in ("csv", "wide", "points"):
        text = kinetics("kore", "--format", form, stdin=table().replace("y (mAU)", signal)).stdout
        last = list(csv.DictReader(io.StringIO(text)))[-1]
        assert "\x1b" not in text and last.get("unit", last.get("b_unit")) == "10^3=1+1,\\x1b"


def test_a_figure_has_units_on_its_axes_in_its_caption_and_under_its_profiles(tmp_path):
    text = drawn_text(tmp_path, "run", "--profile", stdin=dimer("UNITS s M"))
    assert {"t (min)", "A (mM)", "residual (mM)", "concentration (mM)", "k (1/(M s))"} <= set(text.splitlines())
    assert re.search(r"k = 2\.\d+ ± 0\.\d+ 1/\(M s\)", text)
    profile = next(
        each for each in figure_data(dimer("UNITS s M"), interval_method="profile").profiles if each.name == "k"
    )
    assert np.nanmedian(profile.path[:, 0]) == pytest.approx(2.5, rel=0.05)


def test_a_plate_of_runs_in_different_units_has_no_common_axis(tmp_path):
    text = drawn_text(
        tmp_path,
        "run",
        "--plot-option",
        "layout=plate",
        stdin=(dimer() + dimer(time="s")).replace("END", "PLOT show=A\nEND"),
    )
    assert "mM against min" in text and "mM against s" in text and "t (min)" not in text


def test_a_plate_gives_the_unit_of_its_constants_once(tmp_path):
    plate = "time (min),A1,A2,A3,B1,B2,B3\n" + rows(T, *(DECAY + 0.004 * NOISE[2:])).replace(" ", ",")
    text = drawn_text(tmp_path, "kore", "--units", "s", stdin=plate)
    assert text.count("1/s") == 1 and "k in 1/s" in text and len(re.findall(r"k = 0\.00[45]", text)) == 6


def test_a_label_of_the_users_own_follows_numbers_that_were_restated():
    card = 'PLOT xlabel="time (min)" ylabel="dye / mM" show=A\nEND'
    options = figure_data(SIMULATION.replace("END", card)).options
    assert (options.xlabel, options.ylabel) == ("time (s)", "dye (M)")
    options = figure_data(SIMULATION.replace("UNITS s M\nEND", card)).options
    assert (options.xlabel, options.ylabel) == ("time (min)", "dye / mM")


def test_experiments_that_measure_different_things_in_one_column_name_their_units():
    deck = "NONLINEST\nPARAMETER k\nPARAMETER a LOCAL\nPARAMETER b LOCAL\nMODEL y = a + b*exp(-k*t)\n"
    for name, unit in (("one", "mV"), ("two", "RFU")):
        deck += f"EXPERIMENT {name}\nDATA t{{s}} y{{{unit}}}\n{rows(T, DECAY)}"
    figure = figure_data(deck + "END\n")
    assert [each.conditions for each in figure.series] == ["one, mV", "two, RFU"]
    assert "mV" not in figure.labels["y"]
    assert units(results(deck + "END\n")[0])["a@two"] in (None, "RFU")
