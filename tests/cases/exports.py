"""Small files of our own, laid out as instruments lay out theirs. Each comes with the rate constant of every run."""

import numpy as np

TIMES = list(range(0, 240, 20))
PLATE = {"A1": 0.010, "A2": 0.012, "A3": 0.014, "B1": 0.020, "B2": 0.022, "B3": 0.024}
PAIR = {"A1": 0.01, "A2": 0.02}


def signal(rate, time):
    return f"{0.1 + 0.8 * np.exp(-rate * time):.9f}"


def clock(time):
    return f"{time // 3600}:{time // 60 % 60:02}:{time % 60:02}"


def text(*parts, mark="\t"):
    """Each part is a line, or a list of rows."""
    rows = [row for part in parts for row in ([[part]] if isinstance(part, str) else part)]
    return "".join(mark.join(map(str, row)) + "\n" for row in rows)


def down(rates, *leading, times=TIMES):
    """Rows of signals, each after what the `leading` functions make of its time."""
    return [[*(each(time) for each in leading), *(signal(rate, time) for rate in rates)] for time in times]


def across(rate):
    return [signal(rate, time) for time in TIMES]


def grid(time, factor=1):
    return [[signal(factor * PLATE[f"{row}{column}"], time) for column in "123"] for row in "AB"]


def lettered(time, corner=""):
    return [[corner, 1, 2, 3], *([letter, *row] for letter, row in zip("AB", grid(time), strict=True))]


def count(time):
    return time // 20 + 1


def _stamped(stamp, *factors):
    for time in TIMES:
        sides = [grid(time, factor) for factor in factors]
        first, second = ([cell for side in sides for cell in (*side[row], "")] for row in (0, 1))
        yield from ([stamp(time), 25.1, *first], ["", "", *second], [""])


def _times(factor, rates, label):
    return {f"{label} {well}": factor * rate for well, rate in rates.items()}


SUMMARY = [["From (s)", "To (s)", "Slope"], [0, 60, -0.006], [60, 120, -0.003]]
LOG = [[f"Slit altered: 1/2/2020 8:{minute}:00 AM, Was: 1.00, Now: 2.00"] for minute in range(10, 60)]
TWICE = [[time, signal(0.01, time), 3 * time, signal(0.005, 3 * time)] for time in TIMES]
BY_WELL = [
    [well, count(t), t + lag, signal(rate, t + lag)] for t in TIMES for lag, (well, rate) in enumerate(PAIR.items())
]

EXPORTS = {
    "a counter before the time": (text([["Reading", "avg. time [s]", *PAIR]], down(PAIR.values(), count, int)), PAIR),
    "a counter before an unnamed clock": (text([["No.", "x", *PAIR]], down(PAIR.values(), count, int)), PAIR),
    "times with their unit": (
        text([["", "", *PAIR]], down(PAIR.values(), "{}s".format, lambda _: "25.0 °C"), mark=","),
        PAIR,
    ),
    "minutes and seconds in words": (
        text(
            [["Time", *PAIR]],
            down(PAIR.values(), lambda t: f"{t // 60} min {t % 60} s" if t % 60 else f"{t // 60} min"),
        ),
        PAIR,
    ),
    "pairs of X and Y": (text([["low_X", "low_Y", "high_X", "high_Y"]], TWICE), {"low_Y": 0.01, "high_Y": 0.005}),
    "pairs with no header": (text(TWICE), {"c2": 0.01, "c4": 0.005}),
    "pairs with the time second": (
        text([["p", "Time", "q", "Time"]], [[y, t, z, u] for t, y, u, z in TWICE]),
        {"p": 0.01, "q": 0.005},
    ),
    "a long log below": (
        text([["one", "", "two", ""], ["Time (s)", "Abs"] * 2], TWICE, "", "one", LOG, mark=","),
        {"one Abs": 0.01, "two Abs": 0.005},
    ),
    "a summary above": (text("Rates", SUMMARY, "", "Trace", [["s", "Abs"]], down([0.01], int)), {"Abs": 0.01}),
    "a wide title": (
        text(
            [["a.csv", "Cell 1", "me", "1/2/2020 9:00:00 AM", "Z", 4711, 2.0], ["min", "A"]], down([0.1], int), mark=","
        ),
        {"A": 0.1},
    ),
    "two channels": (
        text(
            "340",
            "",
            [["Time", *PAIR]],
            down([0.01, 0.02], clock),
            "",
            "450",
            "",
            [["Time", *PAIR]],
            down([0.03, 0.06], clock),
        ),
        _times(1, PAIR, "340") | _times(3, PAIR, "450"),
    ),
    "two channels under headers of numbers": (
        text([["Time", 400, 410]], down([0.01, 0.02], int), [["Time", 400, 410]], down([0.03, 0.04], int)),
        {"table 1 400": 0.01, "table 1 410": 0.02, "table 2 400": 0.03, "table 2 410": 0.04},
    ),
    "two channels with nothing between": (
        text("OD600", "GFP", [["Time", "A1"]], down([0.01], int), down([0.03], int)),
        {"OD600": 0.01, "GFP": 0.03},
    ),
    "a header on every page": (
        text([["Time", *PAIR]], down(PAIR.values(), int)[:6], [["Time", *PAIR]], down(PAIR.values(), int)[6:]),
        PAIR,
    ),
    "a run stopped early, then results": (
        text(
            [["Time", "T\u221e 405", *PAIR]],
            down(PAIR.values(), clock, lambda _: 30.0),
            [["0:00:00"]] * 4,
            "",
            "Results",
            lettered(0),
        ),
        PAIR,
    ),
    "more cells than names": (
        text([["Signal", "Time"]], [[signal(0.01, t), t, False, 300 + t] for t in TIMES], mark=","),
        {"Signal": 0.01},
    ),
    "R's names of rows": (text([["t", "y"]], down([0.01], count, int)), {"y": 0.01}),
    "a block of times": (
        text(
            [["Reading", *PAIR]],
            [[count(t), signal(0.01, t), signal(0.02, 1.5 * t)] for t in TIMES],
            "",
            [["Reading", "Times [s]", "Times [s]"]],
            [[count(t), t, 1.5 * t] for t in TIMES],
        ),
        PAIR,
    ),
    "wells in rows": (
        text(
            [["STARTED", "1/2/2020 9:00:00 AM", "", "UTC", "2020-01-02T09:00:00+0000"]],
            "",
            [["", "Cycle", *map(count, TIMES)], ["Well", "Time(s)", *TIMES]],
            [[well, "", *across(rate)] for well, rate in PAIR.items()],
            mark=",",
        ),
        PAIR,
    ),
    "wells in rows under temperatures": (
        text(
            [["Cycle Nr.", *map(count, TIMES)], ["Time [s]", *TIMES], ["Temp. [°C]", *(25 + t / 999 for t in TIMES)]],
            [["A1", *across(0.01)], ["B1", "", ""], ["A2", *across(0.02)], ["B2", "", ""]],
        ),
        PAIR,
    ),
    "wells in two cells, under a header of many lines": (
        text(
            [
                ['"Well\nRow"', '"Well\nCol"', "Content", *(f'"Raw Data\n{count(t)}"' for t in TIMES)],
                ["", "", "", *TIMES],
            ],
            [[well[0], well[1], "Sample X", *across(rate)] for well, rate in PAIR.items()],
        ),
        PAIR,
    ),
    "wells side by side, under their times": (
        text(
            [[f"Monday: {clock(t)} / {t} sec / 37.1°C"] for t in TIMES],
            [["A1", *across(0.01), "A2", *across(0.02)], ["B1", *across(0.03)], ["C1", *across(0.04)]],
        ),
        PAIR | {"B1": 0.03, "C1": 0.04},
    ),
    "wavelengths in rows": (
        text(
            "Time explicit",
            "intervalnr 12",
            [TIMES],
            [[400.5, *across(0.01)], [410.5, *across(0.02)], [420.5, *across(0.03)]],
            mark=" ",
        ),
        {"400.5": 0.01, "410.5": 0.02, "420.5": 0.03},
    ),
    "a matrix under the names of its axes": (
        text([["Time", "Wavelength"], ["", 400, 410, 420]], down([0.01, 0.02, 0.03], int), mark=","),
        {"400": 0.01, "410": 0.02, "420": 0.03},
    ),
    "the same on its side": (
        text([["Wavelength", "Time"], ["", *TIMES], [400, *across(0.01)], [410, *across(0.02)]], mark=","),
        {"400": 0.01, "410": 0.02},
    ),
    "a row for each reading": (text([["Well", "Repeat", "Time", "Abs"]], BY_WELL), PAIR),
    "the same in fixed widths": (
        text(
            "Plate    Well  Reading  Abs          Meas. Time [s]",
            [[f"Plate 1  {well}    {number:<7}  {value}  {time}"] for well, number, time, value in BY_WELL],
        ),
        PAIR,
    ),
    "a grid for each time": (
        text(
            [["Plate:", "P7", 1.3, "Kinetic", 12], ["", "Temperature(°C)", 1, 2, 3]], list(_stamped(clock, 1)), "~End"
        ),
        PLATE,
    ),
    "grids side by side": (
        text([["Time(hh:mm:ss)", "Temperature", 1, 2, 3, "", 1, 2, 3]], list(_stamped(lambda t: clock(t)[2:], 1, 2))),
        _times(1, PLATE, "channel 1") | _times(2, PLATE, "channel 2"),
    ),
    "grids with titles": (
        text(
            *(
                part
                for t in TIMES
                for part in ("Read 1:330,405", f"Kinetic read {count(t)} ({clock(t)})", lettered(t), "")
            )
        ),
        PLATE,
    ),
    "grids under their settings": (
        text(
            *([["Cycle Nr.", count(t)], ["Time [s]", t], ["Temp. [°C]", 25.1], *lettered(t, "<>"), [""]] for t in TIMES)
        ),
        PLATE,
    ),
}
COUNTED_GRIDS = text(*([["", f"Reading: {count(t)}"], *(["", *row] for row in grid(t)), [""]] for t in TIMES))
