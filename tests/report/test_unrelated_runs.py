"""One row for each run: parity plots, residuals against the conditions, and which runs a line may join."""

import numpy as np
import pytest

from tests.report.drawing import RIPPLE, curves, draw_deck, legend, points
from tests.support import rows

pytestmark = pytest.mark.usefixtures("quiet")

A, B, TIMES = np.random.default_rng(7).uniform(0.5, 2, (3, 20)).round(3)
NOISE = 0.005 * RIPPLE[:20]
LEFT = A * np.exp(-0.4 * B * TIMES) + NOISE
DECAY = "REACTION X -> : k*b\nPARAMETER k\n"
FORMULA = "MODEL X = a*exp(-k*b*t)\nPARAMETER k\n"


def draw(cards, **plot_options):
    return draw_deck(f"NONLINEST\n{cards}END", **plot_options)


def by_xlabel(figure):
    return {axes.get_xlabel(): axes for axes in figure.axes if axes.get_xlabel()}


def experiments(*columns, cards):
    return "".join(f"EXPERIMENT e{n}\n{cards.format(*row)}" for n, row in enumerate(zip(*columns, strict=True)))


@pytest.mark.parametrize(
    ("cards", "amount"),
    [
        (f"{FORMULA}DATA t a b X\n{rows(TIMES, A, B, LEFT)}", "a"),
        (f"{DECAY}INITIAL X=a\nDATA run t a b X BY run\n{rows(np.arange(20), TIMES, A, B, LEFT)}", "a"),
        (
            DECAY + experiments(A, B, TIMES, LEFT, cards="INITIAL X={}\nCONSTANT b={}\nDATA t X\n{} {}\n"),
            "initial X",
        ),
    ],
    ids=["a formula", "BY", "EXPERIMENT cards"],
)
def test_scattered_runs_give_a_parity_plot_and_residuals_against_each_condition(cards, amount):
    figure, record = draw(cards)
    calculated = A * np.exp(-record["parameters"]["k"]["value"] * B * TIMES)
    parity = figure.axes[0]
    (dots,), (line,) = points(parity), curves(parity)
    assert parity.get_ylabel() == "observed X" and parity.get_xlim() == parity.get_ylim()
    assert dots.get_xydata() == pytest.approx(np.column_stack([calculated, LEFT]), abs=1e-5)
    assert list(line.get_xdata()) == list(line.get_ydata())

    panels = by_xlabel(figure)
    assert set(panels) == {"calculated", "t", "b", amount}
    for label, values in {"t": TIMES, "b": B, amount: A}.items():
        expected = np.column_stack([values, LEFT - calculated])
        assert points(panels[label])[0].get_xydata() == pytest.approx(expected, abs=1e-5)


def test_many_experiments_of_two_points_are_one_table_of_runs_unless_a_layout_is_asked_for():
    early, late = (A * np.exp(-0.4 * B * t) + NOISE for t in (1, 3))
    cards = DECAY + experiments(A, B, early, late, cards="INITIAL X={}\nCONSTANT b={}\nDATA t X\n1 {}\n3 {}\n")
    assert set(by_xlabel(draw(cards)[0])) == {"calculated", "t", "b", "initial X"}
    assert len(draw(cards, layout="runs")[0].axes) > 2 * len(A)


@pytest.mark.parametrize(
    ("a", "b"),
    [([1, 1, 1, 2, 3], [1, 2, 3, 3, 3]), ([1, 1, 2, 2], [1, 2, 1, 2])],
    ids=["one factor at a time", "factorial"],
)
def test_a_design_in_ascending_order_is_no_curve(a, b):
    y = np.multiply(a, b) + NOISE[: len(a)]
    figure, _ = draw(f"MODEL y = k*a*b\nPARAMETER k\nDATA a b y\n{rows(a, b, y)}")
    assert set(by_xlabel(figure)) == {"calculated", "a", "b"}


def test_groups_that_do_not_overlap_in_x_each_have_their_curve():
    a, b = np.arange(1.0, 11), np.repeat([1.0, 3], 5)
    top, _ = draw(f"MODEL y = k*a*b\nPARAMETER k\nDATA a b y\n{rows(a, b, a * b + NOISE[:10])}")[0].axes
    assert legend(top) == ["b = 1", "b = 3"]
    assert [(line.get_xdata().min(), line.get_xdata().max()) for line in curves(top)] == [(1, 5), (6, 10)]


def test_a_condition_that_rises_and_falls_smoothly_in_time_belongs_to_one_run():
    t = np.linspace(0, 3, 20)
    b = 1 + np.sin(t)
    figure, _ = draw(f"{FORMULA}CONSTANT a=1\nDATA t b X\n{rows(t, b, np.exp(-0.4 * b * t) + NOISE)}")
    assert set(by_xlabel(figure)) == {"t"} and len(curves(figure.axes[0])) == 1


def test_single_runs_that_vary_one_condition_within_groups_make_a_family_of_curves():
    a, b = np.repeat([1.0, 2], 5), np.tile([0.5, 1, 2, 3, 4], 2)
    left = a * np.exp(-0.4 * b)
    cards = DECAY + experiments(a, b, left, cards="INITIAL X={}\nCONSTANT b={}\nDATA t X\n1 {}\n")
    top, bottom = draw(cards)[0].axes
    assert bottom.get_xlabel() == "b" and legend(top) == ["initial X = 1", "initial X = 2"]
    for amount, line in zip((1, 2), curves(top), strict=True):
        assert line.get_ydata() == pytest.approx(amount * np.exp(-0.4 * line.get_xdata()), rel=1e-5)


@pytest.mark.parametrize(("power", "labels"), [(1, {"b"}), (60, {"calculated", "a", "b"})])
def test_a_condition_that_hardly_varies_parts_the_runs_only_if_it_has_an_effect(power, labels):
    a = 1 + 0.002 * RIPPLE[:20]
    figure, _ = draw(f"MODEL y = k*b*a^{power}\nPARAMETER k\nDATA a b y\n{rows(a, B, B * a**power + NOISE)}")
    assert set(by_xlabel(figure)) == labels


@pytest.mark.parametrize(
    ("cards", "plot_options"),
    [
        (f"{FORMULA}DATA t a b X\n{rows(TIMES, A, B, LEFT)}", {"x": "b"}),
        (f"{DECAY}INITIAL X=a\nDATA run t a b X BY run\n{rows(np.arange(20), TIMES, A, B, LEFT)}", {"x": "b"}),
        (
            DECAY + experiments(B, A - 0.4, LEFT, cards="CONSTANT b={}\nINITIAL X=1\nAT 1 ADD X={}\nDATA t X\n2 {}\n"),
            {},
        ),
    ],
    ids=["a formula against a chosen x", "BY against a chosen x", "different events"],
)
def test_unrelated_runs_against_one_condition_have_dashes_and_no_line(cards, plot_options):
    figure, record = draw(cards, **plot_options)
    top, bottom = figure.axes
    _, dashes = points(top)
    assert bottom.get_xlabel() == "b" and not curves(top)
    assert dashes.get_xydata() == pytest.approx(np.column_stack([B, record["table"]["calculated"]]))


def test_each_signal_has_its_own_parity_plot_which_holds_a_reading_of_zero():
    y = A * 10 ** (-4 * (B - 0.5))
    y[y.argmin()] = 0
    cards = "MODEL y = k*a*10^(-4*(b - 0.5))\nMODEL z = k*a/b\nPARAMETER k\n"
    figure, _ = draw(f"{cards}DATA a b y z\n{rows(A, B, y, A / B + NOISE)}")
    plots = {axes.get_ylabel(): axes for axes in figure.axes if axes.get_ylabel().startswith("observed")}
    assert set(plots) == {"observed y", "observed z"}
    for axes in plots.values():
        places = (axes.transScale + axes.transLimits).transform(points(axes)[0].get_xydata())
        assert ((places > 0) & (places < 1)).all()
    assert sorted(axes.get_xlabel() for axes in figure.axes if len(axes.get_xlabel()) == 1) == list("aabb")


def test_an_omitted_run_stands_at_its_calculated_value():
    figure, record = draw(f"{FORMULA}OMIT a {A[3]} {A[3]}\nDATA t a b X\n{rows(TIMES, A, B, LEFT)}")
    calculated = A[3] * np.exp(-record["parameters"]["k"]["value"] * B[3] * TIMES[3])
    assert points(figure.axes[0])[1].get_xydata() == pytest.approx(np.array([[calculated, LEFT[3]]]), abs=1e-5)


def test_a_variant_has_residuals_against_the_condition_that_it_leaves_out():
    variants = "VARIANT full\nMODEL X = a*exp(-k*b*t)\nENDVARIANT\nVARIANT short\nMODEL X = a*exp(-k*t)\nENDVARIANT\n"
    figure, record = draw(f"PARAMETER k\n{variants}DATA t a b X\n{rows(TIMES, A, B, LEFT)}")
    against_b = [points(axes)[0] for axes in figure.axes if axes.get_xlabel() == "b"]
    assert [list(each.get_xdata()) for each in against_b] == [list(B)] * 2
    squares = [(each.get_ydata() ** 2).sum() for each in against_b]
    assert squares == pytest.approx([each["sum_of_squares"] for each in record["ranking"]])


def test_unrelated_mixtures_with_no_data_are_points():
    (axes,) = draw_deck(f"EQUILIBRIUM\nREACTION A + B <=> AB : K = 2\nDATA A B\n{rows(A, B)}END")[0].axes
    total = A + B + 0.5
    assert axes.get_xlabel() == "point" and not curves(axes)
    assert points(axes)[2].get_ydata() == pytest.approx((total - np.sqrt(total**2 - 4 * A * B)) / 2)


def test_a_plug_has_a_parity_plot_though_its_space_time_is_called_t():
    figure, _ = draw(f"{DECAY}REACTOR PLUG t\nINITIAL X=a\nDATA t a b X\n{rows(TIMES, A, B, LEFT)}")
    assert set(by_xlabel(figure)) == {"calculated", "t", "a", "b"}


def test_a_tank_whose_flow_alone_is_varied_has_a_curve_along_it():
    feed = 1 + 5e-4 * RIPPLE[:20]
    cards = "REACTION X -> : k\nREACTOR CSTR 1/flow\nINITIAL X=feed\n"
    figure, _ = draw(f"{cards}DATA flow feed X\n{rows(B, feed, feed / (1 + 0.4 / B))}")
    flow, outlet = curves(figure.axes[0])[0].get_data()
    assert set(by_xlabel(figure)) == {"flow"} and len(flow) > 100
    assert outlet == pytest.approx(1 / (1 + 0.4 / flow), rel=1e-3)


def test_a_fit_that_fails_shows_its_data_and_no_empty_panels():
    figure, record = draw(f"MODEL X = log(-k*k - a*b*t)\nPARAMETER k\nDATA t a b X\n{rows(TIMES, A, B, LEFT)}")
    assert record["status"] == "failed" and set(by_xlabel(figure)) == {"point"}
    assert points(figure.axes[0])[0].get_ydata() == pytest.approx(LEFT)
