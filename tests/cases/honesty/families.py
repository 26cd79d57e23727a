"""Models with random constants, each written twice: as cards, and as Python that shares nothing with the product.

In the cards, `{name}` is a name that a case may change. A dimension is the powers of the units of x and of amount.
"""

from collections.abc import Callable
from itertools import pairwise
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
from scipy.integrate import odeint

PLAIN, TIME, RATE, AMOUNT, FLUX, SECOND_ORDER = (0, 0), (1, 0), (-1, 0), (0, 1), (-1, 1), (-1, -1)


class Family(NamedTuple):
    cards: list[str]
    parameters: dict[str, tuple[float, tuple]]  # the true value and its dimension; all are positive
    constants: dict[str, tuple[float, tuple]]  # the first differs between experiments
    x: np.ndarray
    signals: list[str]  # formulas, each an amount
    solve: Callable  # a namespace of values, x -> an array for each signal
    program: str = "NONLINEST"
    abscissa: str = "t"
    signed: tuple[str, ...] = ()  # the parameters that are left without bounds
    events: Callable = lambda values: ()  # the places at which the first signal may jump
    kinks: Callable = lambda values: ()  # and further ones at which it is not smooth, or does something brief

    def breaks(self, values):
        return [*self.events(values), *self.kinks(values)]


def integrated(slopes, start, times, breaks=(), events=None):
    """(species, times). It stops at the `breaks`, which are where this file knows that something happens."""
    events, state, found = events or {}, np.array(start, float), np.zeros((len(start), len(times)))
    edges = sorted({0.0, times.max() * (1 + 1e-9), *(each for each in (*breaks, *events) if 0 < each <= times.max())})
    for first, last in pairwise(edges):
        state = events[first](state) if first in events else state
        inside = (times >= first) & (times < last)
        wanted = [first, *times[inside], last]
        path = odeint(
            slopes, state, wanted, rtol=1e-11, atol=1e-13, tcrit=[last], hmax=(last - first) / 8, mxstep=20000
        )
        found[:, inside], state = path[1:-1].T, path[-1]
    return found


def _times(random, end, least=14):
    return np.sort(np.linspace(0, end, random.integers(least, least + 14)) + 0.01 * end * random.random())


def _rate(random, low, high):
    return np.exp(random.uniform(np.log(low), np.log(high))), RATE


# The rate of a feed of unit area, at c and of width w; the same in Python; and its edges, in widths from c.
PULSES = [
    ("exp(-((t - {c})/{w})^2)/({w}*sqrt(pi))", lambda u: np.exp(-u * u) / np.sqrt(np.pi), (-7, 0, 7)),
    ("max(0, 1 - abs(t - {c})/{w})/{w}", lambda u: max(0, 1 - abs(u)), (-1, 0, 1)),
    (
        "(tanh(8*(t - {c})/{w}) - tanh(8*(t - {c})/{w} - 8))/(2*{w})",
        lambda u: (np.tanh(8 * u) - np.tanh(8 * u - 8)) / 2,
        (-3, 0, 1, 4),
    ),
    ("0.75*max(0, 1 - ((t - {c})/{w})^2)/{w}", lambda u: 0.75 * max(0, 1 - u * u), (-1, 1)),
    ("1/(2*{w}*cosh(min(abs(t - {c})/{w}, 300))^2)", lambda u: 0.5 / np.cosh(min(abs(u), 300)) ** 2, (-18, 0, 18)),
]


def dosed(random):
    formula, shape, edges = PULSES[random.integers(len(PULSES))]
    width, first = 10 ** random.uniform(-5, -0.5), random.choice([0.0, 1.0])

    def solve(v, t):
        def slopes(y, now):
            return [v.dose * shape((now - v.c) / v.w) / v.w - v.k1 * y[0], v.k1 * y[0] - v.k2 * y[1]]

        return integrated(slopes, [v.a0, 0], t, [v.c + each * v.w for each in edges])[::-1]

    cards = [f"REACTION -> {{A}} : rate = {{dose}}*{formula}", "REACTION {A} -> {B} : {k1}", "REACTION {B} -> : {k2}"]
    constants = {"dose": (1.0, AMOUNT), "a0": (first, AMOUNT), "c": (random.uniform(1, 4), TIME), "w": (width, TIME)}
    parameters = {"k1": _rate(random, 0.4, 1.2), "k2": _rate(random, 0.08, 0.25)}
    family = Family([*cards, "INITIAL {A}={a0}"], parameters, constants, _times(random, 12), ["{B}", "{A}"], solve)
    return family._replace(kinks=lambda v: [v.c + each * v.w for each in edges])


def ramped(random):
    def solve(v, t):
        return integrated(lambda y, now: [v.feed * max(0, now - v.lag) - v.k1 * y[0]], [0], t, [v.lag])

    cards = ["REACTION -> {A} : rate = {feed}*max(0, t - {lag})", "REACTION {A} -> : {k1}"]
    parameters = {"k1": _rate(random, 0.3, 1), "lag": (random.uniform(1, 4), TIME)}
    constants = {"feed": (0.1, (-2, 1))}
    return Family(cards, parameters, constants, _times(random, 10), ["{A}"], solve, kinks=lambda v: [v.lag])


def oscillator(random):
    def solve(v, t):
        def slopes(y, _):
            return [v.k1 * y[0] - v.k3 * y[0] * y[1], v.k3 * y[0] * y[1] - v.k2 * y[1]]

        return integrated(slopes, [v.a0, v.b0], t)

    cards = ["REACTION {A} -> 2 {A} : {k1}", "REACTION {A} + {B} -> 2 {B} : {k3}", "REACTION {B} -> : {k2}"]
    constants = {"a0": (2.0, AMOUNT), "b0": (1.0, AMOUNT), "k3": (random.uniform(0.7, 1.2), SECOND_ORDER)}
    parameters = {"k1": _rate(random, 0.7, 1.4), "k2": _rate(random, 0.5, 1)}
    times = _times(random, random.uniform(10, 35), 26)
    return Family([*cards, "INITIAL {A}={a0} {B}={b0}"], parameters, constants, times, ["{A}", "{B}"], solve)


def interrupted(random):
    times = _times(random, 12)
    when = times[random.integers(4, 9)] if random.random() < 0.5 else random.uniform(3, 7)

    def solve(v, t):
        def slopes(y, _):
            rate = v.k1 * y[0] * y[1] - v.k2 * y[2]
            return [-rate, -rate, rate]

        return integrated(slopes, [v.a0, v.b0, 0], t, events={v.c: lambda y: y / 3 + [0, v.b0, 0]})[[2, 0]]

    cards = ["REACTION {A} + {B} <=> {C} : {k1}, {k2}", "INITIAL {A}={a0} {B}={b0}", "AT {c} DILUTE 3 ADD {B}={b0}"]
    parameters = {"k1": (random.uniform(0.3, 1.5), SECOND_ORDER), "k2": _rate(random, 0.1, 0.5)}
    constants = {"a0": (1.0, AMOUNT), "b0": (random.uniform(0.5, 2), AMOUNT), "c": (when, TIME)}
    return Family(cards, parameters, constants, times, ["{C}", "{A}"], solve, events=lambda v: [v.c])


def _after_doses(random, most_doses):
    """The times of some doses, and of samples: a full profile after the first dose, and then few."""
    interval = 10 ** random.uniform(0.3, 2.3)
    doses = interval * np.arange(1, random.integers(2, most_doses + 1))
    late = random.uniform(0, random.uniform(0.7, 1.3) * doses[-1] + 5, 8)
    return doses, np.sort(np.concatenate([np.geomspace(0.1, 12, 14), late]))


def repeated(random):
    """Doses into a depot, from which they are absorbed, and then cleared by a saturable step or a first-order one."""
    (doses, times), is_saturable = _after_doses(random, 8), random.random() < 0.5

    def solve(v, t):
        def slopes(y, _):
            return [-v.k1 * y[0], v.k1 * y[0] - v.k2 * y[1] / (1 + is_saturable * y[1] / v.half)]

        events = dict.fromkeys(doses.tolist(), lambda y: y + np.array([v.dose, 0]))
        return integrated(slopes, [v.a0, 0], t, events=events)[::-1]

    clearance = "rate = {k2}*{B}/(1 + {B}/{half})" if is_saturable else "{k2}"
    cards = ["REACTION {A} -> {B} : {k1}", f"REACTION {{B}} -> : {clearance}", "INITIAL {A}={a0}"]
    cards += [f"AT {count}*{{c}} ADD {{A}}={{dose}}" for count in range(1, len(doses) + 1)]
    parameters = {"k1": _rate(random, 0.8, 3), "k2": _rate(random, 0.1, 0.4)}
    constants = {"a0": (1.0, AMOUNT), "dose": (random.uniform(0.5, 3), AMOUNT), "half": (2.0, AMOUNT)}
    constants["c"] = (doses[0], TIME)
    return Family(cards, parameters, constants, times, ["{B}", "{A}"], solve, events=lambda v: doses)


def boluses(random):
    """Repeated doses as a formula, each of which decays in two phases."""
    doses, times = _after_doses(random, 5)

    def solve(v, t):
        since = t[:, None] - np.append(0.0, doses)
        age = np.maximum(since, 0)
        return [v.a0 * ((since >= 0) * (np.exp(-v.k1 * age) + 0.5 * np.exp(-v.k2 * age))).sum(axis=1)]

    dose = "step(t - N*{c})*(exp(-{k1}*max(t - N*{c}, 0)) + 0.5*exp(-{k2}*max(t - N*{c}, 0)))"
    signal = "{a0}*(" + " + ".join(dose.replace("N", str(count)) for count in range(len(doses) + 1)) + ")"
    parameters = {"k1": _rate(random, 1, 3), "k2": _rate(random, 0.08, 0.25)}
    constants = {"a0": (1.0, AMOUNT), "c": (doses[0], TIME)}
    return Family([], parameters, constants, times, [signal], solve, events=lambda v: doses)


def late_dose(random):
    """A second addition, at a time that is fitted."""

    def solve(v, t):
        def slopes(y, _):
            return [-v.k1 * y[0], v.k1 * y[0] - v.slow * y[1]]

        return integrated(slopes, [v.a0, 0], t, events={v.lag: lambda y: y + np.array([v.dose, 0])})[1:]

    cards = ["REACTION {A} -> {B} : {k1}", "REACTION {B} -> : {slow}", "INITIAL {A}={a0}", "AT {lag} ADD {A}={dose}"]
    parameters = {"k1": _rate(random, 0.5, 1.5), "lag": (random.uniform(3, 7), TIME)}
    constants = {"a0": (1.0, AMOUNT), "dose": (random.uniform(1, 2), AMOUNT), "slow": _rate(random, 0.1, 0.3)}
    return Family(cards, parameters, constants, _times(random, 14), ["{B}"], solve, events=lambda v: [v.lag])


def relaxing(random):
    def solve(v, t):
        rested = v.a0 * np.array([v.k2, v.k1, v.k1]) / (v.k2 + 2 * v.k1)

        def slopes(y, _):
            fast, slow = v.k1 * y[0] - v.k2 * y[1], v.slow * (y[1] - y[2])
            return [-fast, fast - slow, slow]

        return integrated(slopes, rested + [v.dose, 0, 0], t)[[1, 0]]  # noqa: RUF005

    cards = ["REACTION {A} <=> {B} : {k1}, {k2}", "REACTION {B} <=> {C} : {slow}, {slow}", "INITIAL {A}={a0}"]
    parameters = {"k1": _rate(random, 0.3, 1), "k2": _rate(random, 0.2, 1)}
    constants = {"dose": (1.0, AMOUNT), "a0": (1.0, AMOUNT), "slow": _rate(random, 1e-11, 1e-2)}
    cards += ["EQUILIBRATE", "AT 0 ADD {A}={dose}"]
    return Family(cards, parameters, constants, _times(random, 4), ["{B}", "{A}"], solve)


def consecutive(random):
    def solve(v, t):
        return integrated(lambda y, _: [-v.k1 * y[0], v.k1 * y[0] - v.k2 * y[1], v.k2 * y[1]], [v.a0, 0, 0], t)[1:]

    cards = ["REACTION {A} -> {B} : {k1}", "REACTION {B} -> {C} : {k2}", "INITIAL {A}={a0}"]
    parameters = {"k1": _rate(random, 0.3, 2), "k2": _rate(random, 0.05, 0.5)}
    return Family(cards, parameters, {"a0": (1.0, AMOUNT)}, _times(random, 15), ["{B}", "{C}"], solve)


def bisected(rising, low, high):
    """The roots of a rising function of arrays."""
    for _ in range(60):
        middle = (low + high) / 2
        above = rising(middle) > 0
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    return (low + high) / 2


def binding(random):
    def solve(v, added):
        host, guest = v.a0 * v.v0 / (v.v0 + added), v.b0 * added / (v.v0 + added)

        def bound(free):
            one, two = v.k1 * free, v.k1 * v.k2 * free * free
            return host * one / (1 + one + two), host * two / (1 + one + two)

        return bound(bisected(lambda free: free + bound(free)[0] + 2 * bound(free)[1] - guest, 0 * guest, guest))

    cards = ["REACTION {A} + {B} <=> {C} : K = {k1}", "REACTION {C} + {B} <=> {D} : K = {k2}"]
    cards += ["VESSEL {v0} {A}={a0}", "BURETTE {B}={b0}"]
    parameters = {"k1": (10 ** random.uniform(0.3, 1.3), (0, -1)), "k2": (10 ** random.uniform(-0.7, 0.2), (0, -1))}
    constants = {"a0": (1.0, AMOUNT), "b0": (30.0, AMOUNT), "v0": (10.0, TIME)}
    return Family(cards, parameters, constants, _times(random, 3), ["[{C}]", "[{D}]"], solve, "TITRATION", "v")


def acid(random):
    def solve(v, added):
        ligand, protons = v.a0 * v.v0 / (v.v0 + added), (2 * v.a0 * v.v0 - v.b0 * added) / (v.v0 + added)

        def species(log_h):
            one, two = 10 ** (v.k1 + log_h), 10 ** (v.k1 + v.k2 + 2 * log_h)
            return ligand * one / (1 + one + two), ligand * two / (1 + one + two)

        def excess(log_h):
            return 10**log_h - v.kw / 10**log_h + species(log_h)[0] + 2 * species(log_h)[1] - protons

        return species(bisected(excess, -14 + 0 * added, 3 + 0 * added))

    cards = ["SOLVENT H2O", "REACTION H2O <=> H+ + OH- : K = {kw}", "VESSEL {v0} {D}={a0}", "BURETTE OH-={b0}"]
    cards += ["REACTION {A} + H+ <=> {C} : K = 10^{k1}/{unit}", "REACTION {D} <=> {C} + H+ : K = {unit}/10^{k2}"]
    parameters = {"k1": (random.uniform(3.5, 5), PLAIN), "k2": (random.uniform(2.2, 3.5), PLAIN)}
    constants = {"a0": (1.0, AMOUNT), "b0": (20.0, AMOUNT), "v0": (10.0, TIME), "kw": (1e-8, (0, 2))}
    constants["unit"] = (1.0, AMOUNT)
    signals = ["[{C}]", "[{D}]"]
    return Family(cards, parameters, constants, _times(random, 1.6), signals, solve, "TITRATION", "v", ("k1", "k2"))


def _formula(text, curve, parameters, times, signed=(), kinks=lambda values: ()):
    return Family(
        [],
        parameters,
        {"a0": (1.0, AMOUNT)},
        times,
        [f"{{a0}}*{text}"],
        lambda v, t: [v.a0 * curve(v, t)],
        signed=signed,
        kinks=kinks,
    )


def broken(random):
    parameters = {"k1": _rate(random, 0.05, 0.15), "k2": _rate(random, 0.4, 0.9), "lag": (random.uniform(2, 6), TIME)}
    return _formula(
        "exp(-{k1}*min(t, {lag}) - {k2}*max(t - {lag}, 0))",
        lambda v, t: np.exp(-v.k1 * np.minimum(t, v.lag) - v.k2 * np.maximum(t - v.lag, 0)),
        parameters,
        _times(random, 12, 10),
        kinks=lambda v: [v.lag],
    )


def exhausted(random):
    parameters = {"k1": _rate(random, 0.12, 0.3), "k2": _rate(random, 0.02, 0.1)}
    return _formula(
        "(max(1 - {k1}*t, 0) + exp(-{k2}*t))",
        lambda v, t: np.maximum(1 - v.k1 * t, 0) + np.exp(-v.k2 * t),
        parameters,
        _times(random, 12, 10),
        ("k1", "k2"),
        kinks=lambda v: [1 / v.k1],
    )


def ringing(random):
    parameters = {"k1": _rate(random, 0.05, 0.3), "k2": _rate(random, 1, 4)}
    return _formula(
        "exp(-{k1}*t)*cos({k2}*t)",
        lambda v, t: np.exp(-v.k1 * t) * np.cos(v.k2 * t),
        parameters,
        _times(random, 12, 34),
    )


def saturating(random):
    parameters = {"k1": (random.uniform(1, 12), TIME), "k2": (random.uniform(0.8, 3), PLAIN)}
    return _formula(
        "(t/{k1})^{k2}/(1 + (t/{k1})^{k2})",
        lambda v, t: 1 / (1 + (v.k1 / t) ** v.k2),
        parameters,
        _times(random, 12, 10),
    )


# With how often each is drawn. The oscillator is the dearest by far.
FAMILIES = {dosed: 3, ramped: 2, oscillator: 1, interrupted: 2, relaxing: 1, consecutive: 3, binding: 4, acid: 3}
FAMILIES |= {broken: 3, exhausted: 2, ringing: 2, saturating: 3}
DOSING = {repeated: 4, boluses: 2, late_dose: 2}


def values_of(*tables):
    return SimpleNamespace(**{name: value for table in tables for name, value in table.items()})
