"""Diagrams of states: what each axis is called, curves of very different sizes, and the jumps of events."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from tests.report.drawing import RIPPLE, curves, draw_deck, labelled, legend, points
from tests.support import rows

pytestmark = pytest.mark.usefixtures("quiet")

DECAY = "REACTION A -> B : 0.3\n"
TIMES = np.linspace(0, 10, 15)
LEFT = np.exp(-0.3 * TIMES)


def simulate(cards, **plot_options):
    return draw_deck(f"NONLINEST\n{cards}SIMULATE 0 10 11\nEND", **plot_options)[0]


def contents(figure):
    """The label of each axis, with the names in its legend."""
    return [(axes.get_ylabel(), legend(axes) if axes.get_legend() else []) for axes in figure.axes]


@pytest.mark.parametrize(
    ("cards", "expected"),
    [
        ("ODE T = 3*A\nODE V = 0.1\nINITIAL A=1 T=300 V=1\n", [("concentration", ["A", "B"]), ("T", []), ("V", [])]),
        ("REACTION -> V : 0.1\nINITIAL A=1 V=1\n", [("concentration", ["A", "B"]), ("V", [])]),
        ("REACTION B -> T : 0.3\nINITIAL A=1\n", [("concentration", ["A", "B", "T"])]),
        (
            "ODE x = A\nODE y = B\nODE doses = 0\nAT 2 ADD doses=1\nINITIAL A=1\n",
            [("concentration", ["A", "B"]), ("value", ["x", "y"]), ("doses", [])],
        ),
        (
            "ODE jacket = 1\nODE wall = 2\nINITIAL A=1mmol jacket=300K wall=290K\n",
            [("amount (mmol)", ["A", "B"]), ("temperature (K)", ["jacket", "wall"])],
        ),
    ],
    ids=["by ODE", "by a reaction of its own", "toluene", "a counter", "by unit"],
)
def test_only_a_concentration_is_labelled_as_one(cards, expected):
    assert contents(simulate(DECAY + cards)) == expected


def test_a_solvent_and_a_trace_species_each_have_a_linear_axis():
    cards = "REACTION A + W -> I : 0.005\nREACTION I -> B : 5000\nINITIAL A=1 W=55\n"
    figure = simulate(cards)
    assert [legend(axes) for axes in figure.axes] == [["W"], ["A", "B"], ["I"]]
    for axes in figure.axes:
        assert axes.get_yscale() == "linear"
        assert all(np.ptp(line.get_ydata()) > 0.5 * np.ptp(axes.get_ylim()) for line in curves(axes))
    (together,) = simulate(cards, yscale="log").axes
    assert together.get_yscale() == "log" and len(curves(together)) == 4


def test_species_over_many_decades_leave_the_main_ones_on_a_linear_axis():
    traces = "".join(f"REACTION A -> C{n} : 1e-{2 * n}\n" for n in range(1, 5))
    figure = simulate(f"{DECAY}{traces}INITIAL A=1\n")
    assert [axes.get_yscale() for axes in figure.axes] == ["linear", "linear", "log"]
    assert sorted(name for axes in figure.axes for name in legend(axes)) == ["A", "B", "C1", "C2", "C3", "C4"]


def test_a_constant_state_does_not_show_its_rounding():
    (axes,) = labelled(simulate(f"{DECAY}ODE T = 1e-10*A\nINITIAL A=1 T=300\n"), "T")
    assert np.ptp(axes.get_ylim()) > 1


def test_a_signal_with_far_larger_residuals_does_not_flatten_those_of_another():
    def panels(noise):
        data = rows(TIMES, LEFT + 1e-3 * RIPPLE[:15], 1 - LEFT + noise * RIPPLE[15:30])
        deck = f"NONLINEST\nREACTION A -> B : k\nINITIAL A=1\nDATA t A B\n{data}END"
        return len([axes for axes in draw_deck(deck)[0].axes if "residual" in axes.get_ylabel()])

    assert (panels(1e-3), panels(0.04)) == (1, 2)


def test_an_experiment_decades_below_the_others_has_its_own_panel_and_a_blank_has_not():
    data = ""
    for name, amount, noise in [("high", 1, 1e-3), ("mid", 0.3, 1e-3), ("low", 1e-3, 1e-6), ("blank", 0, 1e-3)]:
        data += f"EXPERIMENT {name}\nINITIAL A={amount}\nDATA t A\n{rows(TIMES, amount * LEFT + noise * RIPPLE[:15])}"
    main, low = labelled(draw_deck(f"NONLINEST\nREACTION A -> B : k\n{data}END")[0], "A")
    assert legend(main) == ["high", "mid", "blank"] and low.get_title() == "low"
    assert points(low)[0].get_ydata().max() > 0.9 * low.get_ylim()[1]


def assert_jumps(line, times, heights):
    """The curve's greatest steps are these, and each is upright."""
    x, y = line.get_data()
    steps = np.sort(np.argsort(-np.abs(np.diff(y)))[: len(times)])
    assert x[steps] == pytest.approx(times, abs=1e-5 * np.ptp(x))
    assert x[steps + 1] == pytest.approx(times, abs=1e-5 * np.ptp(x))
    assert np.diff(y)[steps] == pytest.approx(heights, rel=1e-3)


def test_a_simulation_shows_its_jumps_between_the_times_of_its_table():
    figure = simulate(f"{DECAY}INITIAL A=1\nAT 2.37 ADD A=1\nAT 6 ADD A=0.1\nREPORT twice = 2*A\n")
    species, report = figure.axes
    assert_jumps(curves(species)[0], [2.37, 6], [1, 0.1])
    assert_jumps(curves(report)[0], [2.37, 6], [2, 0.2])


def test_the_jumps_of_a_simulation_are_in_the_units_asked_for():
    cards = "REACTION A -> B : k\nCONSTANT k=0.3{1/min}\nINITIAL A=1mM\nAT 2.5min ADD A=1mM\nUNITS s uM\n"
    (axes,) = draw_deck(f"NONLINEST\n{cards}SIMULATE 0min 10min 11\nEND")[0].axes
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("t (s)", "concentration (µM)")
    assert_jumps(curves(axes)[0], [150], [1000])


def test_a_fitted_curve_jumps_at_the_fitted_time():
    left = LEFT + (TIMES > 4.6) * np.exp(-0.3 * (TIMES - 4.6))
    cards = "REACTION A -> B : k\nPARAMETER when 4.5\nINITIAL A=1\nAT when ADD A=1\n"
    figure, _ = draw_deck(f"NONLINEST\n{cards}DATA t A\n{rows(TIMES, left)}END")
    assert_jumps(curves(figure.axes[0])[0], [4.6], [1])


def test_a_pulse_far_shorter_than_the_axis_is_drawn_at_every_repetition():
    (axes,) = simulate("REACTION A -> : 1e5\nAT 1.0001 EVERY 3 UNTIL 8 ADD A=1\n").axes
    x, y = curves(axes)[0].get_data()
    assert np.unique(x[y > 0.999].round(4)) == pytest.approx([1.0001, 4.0001, 7.0001])


def test_a_fed_vessel_with_a_heat_of_reaction_has_its_volume_and_temperature_apart():
    cards = "REACTION A -> B : 0.3 ; dH = -8e4\nVOLUME 1\nFEED 0.1 A=2 T=300 TO 4.5\nHEAT 4000\nINITIAL T=300\n"
    figure = simulate(cards)
    assert sorted(contents(figure)) == [("T", []), ("concentration", ["A", "B"]), ("volume", [])]
    x, volume = curves(labelled(figure, "volume")[0])[0].get_data()
    between_the_rows = np.linspace(0, 10, 101)
    assert np.interp(between_the_rows, x, volume) == pytest.approx(1 + 0.1 * between_the_rows.clip(0, 4.5), abs=1e-3)


def test_the_temperatures_of_several_sweeps_are_one_family():
    cards = "REACTION A -> B : 0.3 ; dH = -8e4\nHEAT 4000\nREACTOR PLUG tau\nINITIAL A=1 T=T0\n"
    (axes,) = labelled(draw_deck(f"NONLINEST\n{cards}SWEEP tau 0 10 15\nSWEEP T0 290 310 2\nEND")[0], "T")
    assert legend(axes) == ["T0 = 290", "T0 = 310"]
    for inlet, line in zip((290, 310), curves(axes), strict=True):
        assert line.get_ydata() == pytest.approx(inlet + 20 * (1 - np.exp(-0.3 * line.get_xdata())))


def test_an_early_transient_does_not_flatten_what_follows():
    cards = "REACTION A -> : 5\nREACTION -> A : 5\nREACTION C -> : 0.1\nINITIAL A=1000 C=0.01\n"
    assert [(legend(axes), axes.get_yscale()) for axes in simulate(cards).axes] == [(["A"], "log"), (["C"], "linear")]


REFILLS = np.log(2) / 0.3 * np.arange(1, 5)


def test_a_simulation_jumps_where_a_condition_becomes_true_and_its_counter_steps():
    figure = simulate("REACTION A -> : 0.3\nODE refills = 0\nINITIAL A=1\nWHEN A < 0.5 SET A=1 ADD refills=1\n")
    assert_jumps(curves(labelled(figure, "concentration of A")[0])[0], REFILLS, [0.5] * 4)
    assert_jumps(curves(labelled(figure, "refills")[0])[0], REFILLS, [1] * 4)


def test_a_fitted_curve_jumps_where_a_condition_becomes_true():
    left = np.exp(-0.3 * (TIMES % REFILLS[0]))
    cards = "REACTION A -> : k\nPARAMETER k 0.301\nINITIAL A=1\nWHEN A < 0.5 SET A=1\n"
    figure, _ = draw_deck(f"NONLINEST\n{cards}DATA t A\n{rows(TIMES, left)}END")
    assert_jumps(curves(figure.axes[0])[0], REFILLS, [0.5] * 4)


RUNAWAY = "REACTION A -> B : 1e13*exp(-12000/T) ; dH = -200\nHEAT 1 0.5 355\nINITIAL A=1 T=355\n"


@pytest.mark.parametrize("grid", ["SIMULATE 0 20 6", "REACTOR PLUG tau\nSWEEP tau 0 20 6"])
def test_a_runaway_is_drawn_to_its_peak_between_few_rows(grid):
    def balances(_, state):
        rate = 1e13 * np.exp(-12000 / state[1]) * state[0]
        return [-rate, 200 * rate + 0.5 * (355 - state[1])]

    solution = solve_ivp(balances, (0, 20), [1, 355], "LSODA", rtol=1e-10, atol=1e-12)
    (axes,) = labelled(draw_deck(f"NONLINEST\n{RUNAWAY}{grid}\nEND")[0], "T")
    assert curves(axes)[0].get_ydata().max() == pytest.approx(solution.y[1].max(), abs=0.3)
    assert axes.get_xscale() == "linear"


def test_a_refined_sweep_keeps_the_scale_of_its_rows():
    figure, _ = draw_deck(f"NONLINEST\n{DECAY}REACTOR CSTR tau\nINITIAL A=1\nSWEEP tau 0.1 100 4 LOG\nEND")
    x, y = curves(figure.axes[0])[0].get_data()
    assert figure.axes[0].get_xscale() == "log"
    assert len(x) > 100 and y == pytest.approx(1 / (1 + 0.3 * x))


IGNITING = "REACTION A -> B : 1e13*exp(-12000/T) ; dH = dH\nHEAT 1\nREACTOR CSTR 1\nINITIAL A=1 T=T0\n"


def inlet_for(temperature):
    return temperature - 100 / (1 + np.exp(12000 / temperature) / 1e13)


def assert_breaks_at_ignition(line):
    inlet, temperature = map(np.asarray, line.get_data())
    is_gap = np.isnan(temperature)
    assert inlet[is_gap] == pytest.approx([inlet_for(np.linspace(340, 390, 5000)).max()], abs=0.01)
    assert inlet_for(temperature[~is_gap]) == pytest.approx(inlet[~is_gap])


def test_the_line_of_a_swept_tank_is_broken_where_it_ignites():
    figure, _ = draw_deck(f"NONLINEST\n{IGNITING}CONSTANT dH=-100\nSWEEP T0 300 370 15\nEND")
    assert_breaks_at_ignition(curves(labelled(figure, "T")[0])[0])


def test_the_line_of_a_fitted_tank_is_broken_there_too():
    outlets = np.array([320, 335, 345, 355, 465, 470, 475.0])
    figure, _ = draw_deck(f"NONLINEST\n{IGNITING}PARAMETER dH -99\nDATA T0 T\n{rows(inlet_for(outlets), outlets)}END")
    assert_breaks_at_ignition(curves(figure.axes[0])[0])


@pytest.mark.parametrize("event", ["WHEN A < 0.5", "CONSTANT late=2.3456\nAT late"])
def test_a_pulse_far_briefer_than_a_pixel_is_drawn(event):
    figure = simulate(f"{DECAY}REACTION P -> : 2e4\nINITIAL A=1\n{event} ADD P=3\n", show=("P",))
    assert curves(figure.axes[0])[0].get_ydata().max() == pytest.approx(3, rel=0.01)


@pytest.mark.parametrize("sweep", ["1 30 6", "0 7 15", "0.001 1000 7 LOG"])
def test_the_line_of_a_tank_with_one_branch_is_whole(sweep):
    figure, _ = draw_deck(f"NONLINEST\n{DECAY}REACTOR CSTR 2\nSWEEP A {sweep}\nEND")
    inlet, outlet = curves(figure.axes[0])[0].get_data()
    assert outlet == pytest.approx(inlet / 1.6)
