"""What is drawn: axes, series, colours and counts of points."""

import matplotlib
import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg

from kinetics_cli.report.figures import STYLE
from tests.report.drawing import RIPPLE, curves, draw_deck, example, formula, labelled, legend, points
from tests.support import result, rows, said


@pytest.fixture(autouse=True)
def style(quiet):
    with matplotlib.rc_context(STYLE):
        yield


def test_a_long_series_is_seen_as_well_as_its_curve():
    t = np.linspace(0, 10, 6000)
    figure, _ = draw_deck(f"0 6000\n{rows(t, np.exp(-t) + 0.2 * np.sin(3 * t))}")
    canvas, (points, _) = FigureCanvasAgg(figure), figure.axes[0].lines
    canvas.draw()
    with_data = np.array(canvas.buffer_rgba())
    figure.set_layout_engine("none")
    points.set_visible(False)
    canvas.draw()
    assert len(points.get_xdata()) == 6000 and (with_data != np.array(canvas.buffer_rgba())).any(axis=2).sum() > 1000


X = np.append([0, 1e-3, 3e-3, 7e-3], np.linspace(1, 100, 12))
PEAK = rows(np.arange(3001) / 3, np.exp(-((np.arange(3001) / 3 - 437) ** 2)))


@pytest.mark.parametrize(
    "deck",
    [
        f"0 16\n{rows(X, np.exp(-300 * X) + 0.01 * np.cos(X))}",
        f"NONLINEST\nREACTION A -> : k\nINITIAL A=1\nAT 10 ADD A=1\nDATA t A\n{rows(X, np.exp(-X / 20))}END",
        f"NONLINEST\nMODEL y = a*exp(-(x - 437)^2)\nPARAMETER a\nDATA x y\n{PEAK}END",
        "NONLINEST\nMODEL y = a*x*z\nPARAMETER a\nDATA x z y\n1 1 1\n2 1 2.1\n2.5 2 5\n3 2 6.2\n4 3 12\nEND",
    ],
    ids=["a fast decay", "an event at a point", "a narrow peak", "a second input"],
)
def test_the_curve_passes_through_every_calculated_value(deck):
    figure, record = draw_deck(deck)
    on_curve = set(map(tuple, figure.axes[0].lines[-1].get_xydata().tolist()))
    assert set(zip(next(iter(record["table"].values())), record["table"]["calculated"], strict=True)) <= on_curve


def test_a_species_has_one_colour_in_every_panel():
    t = np.linspace(0, 5, 12)
    b, c = 2 * (np.exp(-t / 2) - np.exp(-t)), 1 - 2 * np.exp(-t / 2) + np.exp(-t)
    cards = "REACTION A -> B : k1\nREACTION B -> C : k2\nINITIAL A=1\nABSORBANCE 400..420 : C B\n"
    figure, _ = draw_deck(f"NONLINEST\n{cards}DATA t C B 400 410 420\n{rows(t, c, b, b, b + c, c)}END")
    seen = [
        (text.get_text(), handle.get_color())
        for legend in filter(None, (axes.get_legend() for axes in figure.axes))
        for text, handle in zip(legend.get_texts(), legend.legend_handles, strict=True)
        if text.get_text() in "ABC"
    ]
    assert len(seen) == 7 and len(set(seen)) == len({colour for _, colour in seen}) == 3


DOSES = np.array([0, 1e-3, 1e-2, 0.1, 1, 10, 100])


@pytest.mark.parametrize(
    ("x", "scale"), [(DOSES, "symlog"), (DOSES[1:], "log"), (np.arange(1.0, 300), "linear"), (DOSES[:4] + 1, "linear")]
)
def test_an_axis_is_logarithmic_where_it_spans_decades_and_keeps_a_dose_of_zero(x, scale):
    top = draw_deck(formula("a/(1 + x/k)", x, 9 / (1 + x) + 0.01 * RIPPLE[: len(x)]))[0].axes[0]
    places = (top.transScale + top.transLimits).transform(points(top)[0].get_xydata())
    assert top.get_xscale() == scale and len(places) == len(x) and ((places > 0) & (places < 1)).all()
    assert np.diff(places[:, 0]).min() > 0.5 / len(x) or scale == "linear"


def test_a_titration_is_drawn_against_its_guest_though_the_host_is_diluted():
    guest = np.linspace(0, 4e-3, 12)
    host = 1e-3 * (1 - 50 * guest)
    total = host + guest + 1e-3
    shift = (total - np.sqrt(total**2 - 4 * host * guest)) / (2 * host) + 0.002 * RIPPLE[:12]
    cards = "REACTION H + G <=> HG : K = K\nPARAMETER K\nSHIFT d : H\n"
    deck = f"TITRATION\n{cards}DATA H G d\n{rows(host, guest, shift)}END"
    top, bottom, _ = draw_deck(deck)[0].axes
    assert bottom.get_xlabel() == "G" and points(top)[0].get_xdata() == pytest.approx(guest)
    top, bottom, species = draw_deck(deck.replace("DATA", 'PLOT x=total(G)/total(H) xlabel="equivalents"\nDATA'))[
        0
    ].axes
    assert points(top)[0].get_xdata() == pytest.approx(guest / host)
    assert bottom.get_xlabel() == species.get_xlabel() == "equivalents"


def test_residuals_are_weighted_when_the_fit_is():
    x = np.arange(12.0)
    y = 100 * np.exp(-x / 2) * (1 + 0.03 * RIPPLE[:12])
    for cards, label, deviation, scale in (
        ("", "residual", 1, "linear"),
        ("SIGMA y = y/30", "weighted residual", y / 30, "log"),
    ):
        figure, record = draw_deck(formula("a*exp(-k*x)", x, y, cards))
        top, bottom = figure.axes
        assert (bottom.get_ylabel(), top.get_yscale()) == (label, scale)
        assert points(bottom)[0].get_ydata() == pytest.approx((y - record["table"]["calculated"]) / deviation)


def test_two_variables_give_a_family_of_curves_in_the_order_of_their_levels():
    s, i = np.tile([1.0, 2, 4, 8, 16], 4), np.repeat([10.0, 0, 5, 2], 5)
    v = 9 * s / (2 * (1 + i / 4) + s)
    cards = "MODEL v = V*S/(K*(1 + I/4) + S)\nPARAMETER V\nPARAMETER K\n"
    top, bottom = draw_deck(f"NONLINEST\n{cards}DATA I S v\n{rows(i, s, v)}END")[0].axes
    assert bottom.get_xlabel() == "S" and legend(top) == ["I = 0", "I = 2", "I = 5", "I = 10"]
    assert len({line.get_color() for line in points(top)}) == 4
    for level, dots, curve in zip([0, 2, 5, 10], points(top), curves(top), strict=True):
        x, y = curve.get_data()
        assert len(dots.get_xdata()) == 5 and dots.get_color() == curve.get_color() and len(x) > 100
        assert y == pytest.approx(9 * x / (2 * (1 + level / 4) + x))


def test_a_curve_that_is_far_from_the_data_is_seen():
    x = np.arange(10.0)
    deck = (
        formula("a*exp(-k*x)", x, np.exp(-x / 3), "METHOD NONE").replace(" a\n", " a 50\n").replace(" k\n", " k 0.01\n")
    )
    low, high = draw_deck(deck)[0].axes[0].get_ylim()
    assert low < 0.05 and 50 < high < 60


def test_omitted_points_do_not_set_the_scale_and_are_counted():
    x = np.arange(10.0)
    y = np.exp(-x / 3) + 0.01 * RIPPLE[:10] + 500 * (x == 4)
    top, bottom = draw_deck(formula("a*exp(-k*x)", x, y, "OMIT x 4 5"))[0].axes
    used, omitted = points(top)
    assert top.get_ylim()[1] < 1.2 and (len(used.get_xdata()), list(omitted.get_xdata())) == (8, [4, 5])
    assert [text.get_text() for text in bottom.texts] == ["off the scale: 1 omitted point"]


def test_a_band_is_the_one_of_the_table():
    x = np.arange(8.0)
    figure, record = draw_deck(formula("a*exp(-k*x)", x, np.exp(-x / 3) + 0.03 * RIPPLE[:8]), bands=True)
    outline = figure.axes[0].collections[0].get_paths()[0].vertices
    for at, low, high in zip(x, record["table"]["band_low"], record["table"]["band_high"], strict=True):
        here = outline[outline[:, 0] == at, 1]
        assert [here.min(), here.max()] == pytest.approx([low, high])


STEPWISE = "".join(f"REACTION M + {n} L <=> ML{n} : logK = {20 * n - n * n * 0.7:.1f}\n" for n in range(1, 20))
LADDER = f"EQUILIBRIUM\n{STEPWISE}INITIAL M=1e-3\nFIX L = 10^x\nSWEEP x -21 8 200\nEND"


def test_many_species_are_named_on_their_own_curves_and_no_names_overlap():
    figure, _ = draw_deck(LADDER, share="M")
    (axes,), canvas = figure.axes, FigureCanvasAgg(figure)
    canvas.draw()
    names = ["M", *(f"ML{n}" for n in range(1, 20))]
    assert axes.get_legend() is None and sorted(text.get_text() for text in axes.texts) == sorted(names)
    for text in axes.texts:
        line = axes.lines[names.index(text.get_text())]
        x, y = axes.transLimits.inverted().transform(text.get_position())
        assert text.get_color() == line.get_color() and y == pytest.approx(np.interp(x, *line.get_data()), abs=0.5)
    boxes = [text.get_window_extent() for text in axes.texts]
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)


def test_shares_count_each_species_by_what_it_holds():
    deck = "EQUILIBRIUM\nREACTION 2 A <=> A2 : K = 1\nSWEEP A 0.1 10 12\nPLOT share=A\nEND"
    (axes,) = draw_deck(deck)[0].axes
    total, free = axes.lines[0].get_xdata(), axes.lines[0].get_ydata()
    assert free == pytest.approx(100 * (np.sqrt(1 + 8 * total) - 1) / 4 / total) and axes.get_ylabel() == "% of A"
    assert free + axes.lines[1].get_ydata() == pytest.approx(100) and legend(axes) == ["A", "A2"]


def test_show_chooses_species_signals_and_experiments():
    assert legend(draw_deck(LADDER, show=("ML7", "M"))[0].axes[0]) == ["M", "ML7"]
    top, _ = draw_deck(example("enzyme_stiff"), show=("P", "10uM", "40uM"))[0].axes
    assert (top.get_ylabel(), legend(top)) == ("P", ["10uM", "40uM"])


def test_dense_spectra_get_a_map_of_every_residual():
    figure, record = draw_deck(example("stopped_flow"))
    (axes,) = labelled(figure, "wavelength")
    cells = axes.collections[0].get_array()
    assert len(cells) == 9 and np.sort(cells.ravel()).tolist() == sorted(record["table"]["residual"])


def global_fit(names):
    t, cards = np.arange(6.0), "MODEL y = a*exp(-k*t)\nPARAMETER a LOCAL\nPARAMETER k\n"
    data = (
        f"EXPERIMENT {name}\nDATA t y\n{rows(t, (n + 1) * np.exp(-t / 2) + 0.01 * RIPPLE[n : n + 6])}"
        for n, name in enumerate(names)
    )
    return f"NONLINEST\n{cards}{''.join(data)}END"


@pytest.mark.parametrize("count", [5, 18, 50])
def test_every_experiment_is_seen_and_named(count):
    names = [f"run{number}" for number in range(count)]
    figure, _ = draw_deck(global_fit(names))
    panels = [axes for axes in figure.axes if axes.get_ylabel() != "residual"]
    first_values = [line.get_ydata()[0] for axes in panels for line in points(axes)]
    assert first_values == pytest.approx(np.arange(1, count + 1), abs=0.02)
    assert set(names) <= {text.get_text() for text in figure.findobj(matplotlib.text.Text)}


def test_wells_stand_where_they_are_on_the_plate_and_share_their_scales():
    wells = [(row, column) for column in (2, 3, 4, 5, 9) for row in (0, 1, 2, 4)]
    *panels, _ = draw_deck(global_fit([f"{'ABCDE'[row]}{column}" for row, column in wells]))[0].axes
    corners = {wells[round(points(axes)[0].get_ydata()[0]) - 1]: axes.get_position().p0 for axes in panels}
    step = corners[1, 3] - corners[0, 2]
    assert step[0] > 0 > step[1] and len(corners) == 20 and len({axes.get_ylim() for axes in panels}) == 1
    for (row, column), corner in corners.items():
        assert corner == pytest.approx(corners[0, 2] + step * (column - 2, row))


def test_experiments_measured_at_one_time_stand_side_by_side():
    data = "".join(f"EXPERIMENT {name}\nDATA t y\n5 {n}\n5 {n + 0.1}\n" for n, name in enumerate(["wild", "mutant"], 1))
    top, bottom = draw_deck(f"NONLINEST\nMODEL y = a*t\nPARAMETER a LOCAL\n{data}END")[0].axes
    assert [label.get_text() for label in bottom.get_xticklabels()] == ["wild", "mutant"]
    assert [line.get_ydata()[0] for line in points(top)] == pytest.approx([1, 1.05, 2, 2.05])


def test_variants_stand_side_by_side_in_their_order_with_residuals_on_one_scale():
    figure, record = draw_deck(example("inhibition"))
    tops, bottoms = labelled(figure, "F"), labelled(figure, "residual")
    assert [axes.get_title().partition(",")[0] for axes in tops] == [each["name"] for each in record["ranking"]]
    assert len({axes.get_position().y0 for axes in tops}) == 1 and bottoms[0].get_ylim() == bottoms[1].get_ylim()
    squares = [sum((line.get_ydata() ** 2).sum() for line in points(axes)) for axes in bottoms]
    assert squares == pytest.approx([each["sum_of_squares"] for each in record["ranking"]])


def test_rows_that_were_generated_are_drawn_and_named_by_their_card():
    deck = example("hougen_compare").replace("COMPARE\n", "").replace("SIGMA r = 0.02*r\n", "")
    figure, record = draw_deck(deck)
    assert record["status"] == "ok" and len(points(figure.axes[0])[0].get_xdata()) == record["points"]
    assert any("(deck:" in each["text"] for each in record["messages"])


@pytest.mark.parametrize(
    ("card", "cause"),
    [
        ("PLOT colour=red", "no part 'colour'"),
        ("PLOT yscale=square", "log or linear"),
        ("PLOT show=yy", "did you mean 'y'"),
        ("PLOT x=z", "'z'"),
        ("PLOT share=y", "TITRATION or an EQUILIBRIUM"),
    ],
)
def test_a_wrong_card_is_found_without_drawing(card, cause):
    found = result(formula("a*exp(-k*x)", [1, 2, 3], [3, 2, 1], card))
    assert found.status == "invalid" and ":5:" in said(found) and cause in said(found)


def test_weighted_residuals_share_no_scale_with_the_plain_ones_of_another_variant():
    x = np.linspace(0, 5, 30)
    variants = "VARIANT plain\nENDVARIANT\nVARIANT weighted\nSIGMA y = 5 ABSOLUTE\nENDVARIANT"
    figure, _ = draw_deck(formula("a*exp(-k*x)", x, 100 * np.exp(-x) + 7 * RIPPLE[:30], variants))
    heights = {axes.get_ylabel(): axes.get_ylim()[1] for axes in figure.axes}
    assert heights["residual"] / heights["weighted residual"] == pytest.approx(5, rel=0.01)


def test_a_fit_with_many_random_values_is_captioned_with_those_of_the_population():
    x = np.linspace(0, 5, 8)
    data = "".join(
        f"EXPERIMENT e{index}\nDATA x y\n{rows(x, np.exp(-(1 + 0.3 * ripple) * x) + 0.005 * RIPPLE[:8])}"
        for index, ripple in enumerate(RIPPLE[:6])
    )
    figure, _ = draw_deck(f"NONLINEST\nMODEL y = a*exp(-k*x)\nPARAMETER a\nPARAMETER k RANDOM LOG\n{data}END")
    caption = figure.axes[0].get_title()
    assert all(f"{name} = " in caption for name in ("a", "k", "k.sd")) and "@" not in caption
