"""A case: a model with random features and noisy data, and the decks that say it in different ways."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from tests.cases.honesty.families import AMOUNT, DOSING, FAMILIES, PLAIN, values_of
from tests.cases.honesty.readings import Curve, Reading

# A formula in the ratios of k1 and k2 to their true values; the same in Python; and the values that it can take.
REPORTS = [
    ("{p}/{q}", lambda p, q: p / q, (0, np.inf)),
    ("({p} - 1)^2", lambda p, q: (p - 1) ** 2, (0, np.inf)),
    ("abs({p} - {q})", lambda p, q: abs(p - q), (0, np.inf)),
    ("min({p}, {q}, 1)", lambda p, q: min(p, q, 1), (-np.inf, 1)),
    ("max({p}*{q}, 1.02)", lambda p, q: max(p * q, 1.02), (1.02, np.inf)),
    ("cos(30*({p} - {q}))", lambda p, q: np.cos(30 * (p - q)), (-1, 1)),
    ("1/({p} - 1.03*{q})", lambda p, q: 1 / (p - 1.03 * q), (-np.inf, np.inf)),
    ("exp(20*({p} - {q}))", lambda p, q: np.exp(20 * (p - q)), (0, np.inf)),
    ("({p} - 1)^2 + ({q} - 1)^2", lambda p, q: (p - 1) ** 2 + (q - 1) ** 2, (0, np.inf)),
]
OTHER_NAMES = ["zeta", "K_m", "area", "step", "x1", "fitted", "alpha", "rho2", "kcat", "S0", "tau", *"QeNufGmRzh"]


class Wording(NamedTuple):
    """All that may change in a deck and leave its result the same."""

    units: tuple[float, float, float] = (1.0, 1.0, 1.0)  # of x, of amounts and of the signals
    shuffled: bool = False
    renamed: bool = False
    start: str = "none"  # or "poor", or "true"


class Prior(NamedTuple):
    """Of k1."""

    mean: float
    deviation: float  # as a share of the mean
    logarithmic: bool

    def residual(self, value):
        return (np.log(abs(value) / self.mean) if self.logarithmic else value / self.mean - 1) / self.deviation

    def card(self, unit):
        mean = float(self.mean * unit)
        return f"PRIOR {{k1}} {mean!r} " + (
            f"{self.deviation!r} LOG" if self.logarithmic else repr(self.deviation * mean)
        )


class Case:
    def __init__(self, seed, number, basic=False):
        """A `basic` case has no repeated doses, prior or reading of a curve. Cases that found a fault are kept so."""
        self.random = random = np.random.default_rng([seed, number])
        families = FAMILIES if basic else FAMILIES | DOSING
        chances = np.array(list(families.values()))
        maker = random.choice(list(families), p=chances / chances.sum())
        self.name, self.family = f"{seed}/{number} {maker.__name__}", maker(random)
        family = self.family
        self.experiments = {f"e{index + 1}": 1 + 0.4 * index for index in range(random.choice([1, 1, 2, 3]))}
        self.columns = [f"y{index + 1}" for index in range(random.integers(1, 1 + len(family.signals)))]
        self.gain = random.choice(["fixed", "fitted", "local"])
        self.sigma = random.choice(["none", "column", "relative", "estimated"])
        self.has_variants, self.report = random.random() < 0.2, REPORTS[random.integers(len(REPORTS))]
        self.window = family.x[[1, -3]] + 1e-3 * np.array([-1, 1]) if random.random() < 0.25 else None
        self.kept = np.ones(len(family.x), bool)
        if self.window is not None:
            self.kept = (family.x >= self.window[0]) & (family.x <= self.window[1])
        self.truth = {name: value for name, (value, _) in family.parameters.items()}
        gains = {"fixed": [], "fitted": ["gain"], "local": [f"gain@{each}" for each in self.experiments]}[self.gain]
        self.truth |= {name: random.uniform(0.7, 1.5) for name in gains}
        exact = self.predicted(self.truth, np.ones(len(family.x), bool))  # (experiments, columns, x)
        self.size = np.abs(exact).max()
        self.noise = self.size * 10 ** random.uniform(-2.7, -1.4) * np.ones(exact.shape)
        if self.sigma == "column":
            self.noise *= random.uniform(0.5, 2, (len(exact), 1, exact.shape[2]))
        elif self.sigma == "estimated":
            self.noise *= random.uniform(0.2, 1, (1, exact.shape[1], 1))
        elif self.sigma == "relative":
            self.noise *= 0.2 + np.abs(exact) / self.size
        self.observed = exact + self.noise * random.standard_normal(exact.shape)
        self.plain = Wording(start=random.choice(["none", "none", "poor"]))
        self.reworded = Wording(tuple(10 ** random.uniform(-6, 6, 3)), True, True, random.choice(["none", "true"]))
        self.end, self.prior, self.reading = family.x[self.kept].max(), None, None
        if not basic and random.random() < 0.25:
            deviation = float(10 ** random.uniform(-2.3, -0.7))
            mean = self.truth["k1"] * np.exp(deviation * random.standard_normal())
            self.prior = Prior(mean, deviation, "k1" not in family.signed and random.random() < 0.5)
        if not basic and random.random() < 0.6:
            self.reading = Reading.drawn(random, self.curve(self.truth, "e1"), self.end)

    def curve(self, values, experiment):
        constants = {name: value for name, (value, _) in self.family.constants.items()}
        varied = next(iter(constants))
        return Curve(
            self.family, values_of(constants, {varied: constants[varied] * self.experiments[experiment]}, values)
        )

    def read(self, values, experiment):
        return self.reading.of(self.curve(values, experiment), self.end)

    def predicted(self, values, rows):
        found = []
        for experiment in self.experiments:
            signals = self.family.solve(self.curve(values, experiment).values, self.family.x)
            gain = values.get(f"gain@{experiment}", values.get("gain", 1.0))
            found.append(gain * np.array(signals)[: len(self.columns), rows] + values.get("offset", 0.0))
        return np.array(found)

    def deviations(self, estimated):
        """Of the rows that are fitted, as the deck gives them, or as the result has `estimated` them."""
        if self.sigma == "estimated":
            given = np.array([estimated[column] for column in self.columns])[:, None] + 0 * self.noise
        else:
            relative = 0.2 * self.size + np.abs(self.observed)
            given = {"none": 1 + 0 * self.noise, "column": self.noise, "relative": relative}[self.sigma]
        return given[..., self.kept]

    def reported(self, values):
        first, second = (
            self.family.parameters.keys() & {"k1"},
            [name for name in self.family.parameters if name != "k1"],
        )
        return self.report[1](*(values[name] / self.truth[name] for name in (*first, second[0])))

    def names(self, wording):
        ours = [*"ABCD", *self.family.parameters, *self.family.constants, "gain", "offset", "derived", "read"]
        theirs = np.random.default_rng(len(self.name)).permutation(OTHER_NAMES).tolist() if wording.renamed else ours
        return dict(zip(ours, theirs, strict=False))

    def unit(self, name, wording):
        """What a value is multiplied by in this wording."""
        x, amount, signal = wording.units
        dimension = (self.family.parameters | self.family.constants).get(name, (0, PLAIN))[1]
        if name.split("@")[0] == "read":
            dimension = self.reading.dimension
        own = {"gain": signal / amount ** AMOUNT[1], "offset": signal}.get(name.split("@")[0], 1.0)
        return float(own * x ** dimension[0] * amount ** dimension[1])

    def _model(self, wording, offset):
        gain = repr(self.unit("gain", wording)) if self.gain == "fixed" else "{gain}"
        cards = [
            f"OBSERVE {column} = {gain}*{signal}{' + {offset}' * offset}"
            for column, signal in zip(self.columns, self.family.signals, strict=False)
        ]
        return cards + ["PARAMETER {offset}"] * offset

    def _common_cards(self, wording):
        family, random = self.family, np.random.default_rng(len(self.name))
        cards = list(family.cards)
        for name, (value, _) in family.parameters.items():
            start = {"none": None, "true": value, "poor": value * 10 ** random.uniform(-1, 1)}[wording.start]
            start = "?" if start is None else repr(float(start * self.unit(name, wording)))
            cards.append(f"PARAMETER {{{name}}} {start}{' 0 inf' * (name not in family.signed)}")
        for name, (value, _) in list(family.constants.items())[1:]:
            cards.append(f"CONSTANT {{{name}}}={float(value) * self.unit(name, wording)!r}")
        cards += {"fixed": [], "fitted": ["PARAMETER {gain}"], "local": ["PARAMETER {gain} LOCAL"]}[self.gain]
        floor = float(0.2 * self.size * wording.units[2])
        sigma = {"column": "sd", "relative": f"{floor!r} + abs(y)", "estimated": "?"}.get(self.sigma)
        if self.sigma == "none" and len(self.columns) > 1:  # or each column would get a scale of its own
            sigma = "1"
        cards += [f"SIGMA {column} = {sigma}" for column in self.columns if sigma]
        if self.window is not None:
            cards.append(f"RANGE {family.abscissa} {' '.join(map(repr, (self.window * wording.units[0]).tolist()))}")
        second = next(name for name in family.parameters if name != "k1")
        p, q = (f"({{{name}}}/{float(self.truth[name]) * self.unit(name, wording)!r})" for name in ("k1", second))
        cards.append("REPORT {derived} = " + self.report[0].format(p=p, q=q))
        if self.prior:
            cards.append(self.prior.card(self.unit("k1", wording)))
        if self.reading:
            cards.append("REPORT {read} = " + self.reading.formula(family.signals[0], *wording.units[:2]))
        return cards + ([] if self.has_variants else self._model(wording, False))

    def deck(self, wording):
        random, family = np.random.default_rng(len(self.name)), self.family

        def ordered(items):
            return [items[index] for index in random.permutation(len(items))] if wording.shuffled else items

        cards = ordered(self._common_cards(wording))
        varied, (value, _) = next(iter(family.constants.items()))
        if self.has_variants:
            for name, offset in ordered([("plain", False), ("shifted", True)]):
                cards += [f"VARIANT {name}", *self._model(wording, offset), "ENDVARIANT"]
        for index, (experiment, factor) in ordered(list(enumerate(self.experiments.items()))):
            cards.append(f"EXPERIMENT {experiment} {{{varied}}}={value * factor * self.unit(varied, wording)!r}")
            columns = [family.x * wording.units[0], *self.observed[index] * wording.units[2]]
            columns += [self.noise[index, 0] * wording.units[2]] * bool(self.sigma == "column")
            cards.append(f"DATA {family.abscissa} {' '.join(self.columns)}{' sd' * bool(self.sigma == 'column')}")
            cards += ordered([" ".join(map(repr, row)) for row in np.transpose(columns).tolist()])
        return "\n".join([family.program, *cards, "END\n"]).format_map(defaultdict(str, self.names(wording)))
