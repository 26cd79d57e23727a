"""Seeded experiments whose parameters vary at random, and their marginal likelihood by a plain sum over a fine grid."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.special import logsumexp

import kinetics_cli
from tests.cases.places import OUTSIDE

GRID_REACH = 6.5  # standard deviations of an effect
GRID_POINTS = {1: 2601, 2: 261}  # along each effect, by their number


def published_deck(name):
    """The deck of one of the three published data sets. None has an initial guess."""
    model, parameters, group = {
        "dimethenamid": ("DMTA = a*exp(-k*t)", ["a RANDOM", "k RANDOM LOG"], "soil"),
        "orange": ("circumference = Asym/(1 + exp((xmid - age)/scal))", ["Asym RANDOM", "xmid", "scal"], "Tree"),
        "theoph": (
            "conc = Dose*ke*ka*(exp(-ke*Time) - exp(-ka*Time))/(Cl*(ka - ke))",
            ["ke", "ka RANDOM LOG", "Cl RANDOM LOG"],
            "Subject",
        ),
    }[name]
    cards = "".join(f"PARAMETER {each}\n" for each in parameters)
    return f'NONLINEST\nMODEL {model}\n{cards}DATA FILE "{OUTSIDE / "noise" / name}.csv" BY {group}\nEND\n'


def normal(calculated, values):
    return stats.norm(calculated, values["*"])


class Case(NamedTuple):
    """`curve` gives (..., signals, points) from the values by name, each of which is a number or (..., 1, 1)."""

    cards: str
    x: np.ndarray
    curve: Callable
    truth: Mapping[str, float]  # with the scales of the noise, under the names that `sigma` gives them
    random: Mapping[str, bool]  # whether each is lognormal
    noise: Callable = normal  # calculated, values -> a SciPy distribution
    columns: str = "t y"
    program: str = "NONLINEST"

    def in_experiment(self, values, number, standard):
        """The values in one experiment, whose standardised effects are (..., effects)."""
        own = {name.removesuffix(f"@e{number}"): value for name, value in values.items()}
        for column, (name, is_log) in enumerate(self.random.items()):
            offset = values[f"{name}.sd"] * standard[..., column, None, None]
            own[name] = values[name] * np.exp(offset) if is_log else values[name] + offset
        return own

    def simulate(self, experiments, seed):
        """The observed values (experiments, signals, points), and the true value of each copy."""
        random = np.random.default_rng(seed)
        observed, copies = [], {}
        for number in range(experiments):
            values = self.in_experiment(self.truth, number, random.standard_normal(len(self.random)))
            observed.append(self.noise(self.curve(self.x, values), values).rvs(random_state=random))
            copies |= {f"{name}@e{number}": values[name].item() for name in self.random}
        return np.reshape(observed, (experiments, -1, len(self.x))), copies

    def deck(self, observed, further=""):
        text = f"{self.program}\n{self.cards}\n{further}\n"
        for number, signals in enumerate(observed):
            rows = "".join(
                " ".join(map(str, row)) + "\n" for row in zip(self.x.tolist(), *signals.tolist(), strict=True)
            )
            text += f"EXPERIMENT e{number}\nDATA {self.columns}\n{rows}"
        return text + "END\n"

    def log_likelihood(self, values, observed, log_density=None):
        """By the trapezoidal rule, which for so smooth an integrand is exact to many figures."""
        axis, step = np.linspace(-GRID_REACH, GRID_REACH, GRID_POINTS[len(self.random)], retstep=True)
        grid = np.stack(np.meshgrid(*[axis] * len(self.random)), axis=-1).reshape(-1, len(self.random))
        of_effects = (stats.norm.logpdf(grid) + np.log(step)).sum(axis=1)
        total = 0.0
        for number, signals in enumerate(observed):
            own = self.in_experiment(values, number, grid)
            with np.errstate(all="ignore"):
                noise = self.noise(self.curve(self.x, own), own)
                density = getattr(noise, "logpmf" if isinstance(noise.dist, stats.rv_discrete) else "logpdf")
                of_points = log_density(noise, signals) if log_density else density(signals)
            of_data = np.where(np.isnan(signals), 0.0, of_points).sum(axis=(1, 2))
            total += logsumexp(np.nan_to_num(of_data, nan=-np.inf) + of_effects)
        return total


def decay(t, values):
    return values["a"] * np.exp(-values["k"] * t)


def consecutive(t, values):
    """A -> B -> C: the three amounts, for a unit of A."""
    first, second = values["k1"], values["k2"]
    a = np.exp(-first * t)
    b = first * (a - np.exp(-second * t)) / (second - first)
    a, b = np.broadcast_arrays(np.atleast_2d(a), b)
    return a, b, 1 - a - b


def bound_fraction(ligand, values):
    """Of 1 mM of M, under 1:1 binding."""
    sum_of_all = 1e-3 + ligand + 10 ** -values["b"]
    return (sum_of_all - np.sqrt(sum_of_all**2 - 4e-3 * ligand)) / 2e-3


def spectra(t, values):
    a, b, _ = consecutive(t, values)
    columns = [values["A0"] * (values[f"A@{at}"] * a + values[f"B@{at}"] * b) for at in (400, 450, 500)]
    return np.concatenate(np.broadcast_arrays(*columns), axis=-2)


TIMES = np.array([0.5, 1, 2, 3, 5, 7, 10, 14])
DECAY = "MODEL y = a*exp(-k*t)\n"
ONE_RANDOM = DECAY + "PARAMETER a\nPARAMETER k RANDOM LOG"
BOTH_RANDOM = DECAY + "PARAMETER a RANDOM\nPARAMETER k RANDOM LOG"
RATE = {"a": 100.0, "k": 0.2, "k.sd": 0.4}
STEPS = "REACTION A -> B : k1\nREACTION B -> C : k2\n"
ABSORPTIVITIES = {"A@400": 1.0, "A@450": 0.5, "A@500": 0.1, "B@400": 0.2, "B@450": 0.9, "B@500": 0.7}


def lognormal(calculated, values):
    return stats.lognorm(values["*"], scale=calculated)


CASES = {
    "rate": Case(ONE_RANDOM, TIMES, decay, RATE | {"*": 3.0}, {"k": True}),
    "rate and amplitude": Case(BOTH_RANDOM, TIMES, decay, RATE | {"a.sd": 8.0, "*": 3.0}, {"a": False, "k": True}),
    "faint variation": Case(ONE_RANDOM, TIMES, decay, RATE | {"k.sd": 0.04, "*": 3.0}, {"k": True}),
    "no variation": Case(ONE_RANDOM, TIMES, decay, RATE | {"k.sd": 0.0, "*": 3.0}, {"k": True}),
    "lognormal errors": Case(
        ONE_RANDOM + "\nERRORS y : LOGNORMAL", TIMES, decay, RATE | {"*": 0.15}, {"k": True}, lognormal
    ),
    "proportional errors": Case(
        ONE_RANDOM + "\nSIGMA y = fitted(y)",
        TIMES,
        decay,
        RATE | {"*": 0.15},
        {"k": True},
        lambda calculated, values: stats.norm(calculated, values["*"] * calculated),
    ),
    "combined errors": Case(
        ONE_RANDOM + "\nPARAMETER s0\nPARAMETER s1\nSIGMA y = sqrt(s0^2 + (s1*fitted(y))^2)",
        np.linspace(0, 25, 16),
        decay,
        RATE | {"s0": 1.0, "s1": 0.08},
        {"k": True},
        lambda calculated, values: stats.norm(calculated, np.hypot(values["s0"], values["s1"] * calculated)),
    ),
    "weights": Case(
        ONE_RANDOM + "\nSIGMA y = 1 + t/5",
        TIMES,
        decay,
        RATE | {"*": 2.0},
        {"k": True},
        lambda calculated, values: stats.norm(calculated, values["*"] * (1 + TIMES / 5)),
    ),
    "known errors": Case(
        ONE_RANDOM + "\nSIGMA y = 3 ABSOLUTE", TIMES, decay, RATE, {"k": True}, lambda mean, _: stats.norm(mean, 3.0)
    ),
    "counts": Case(
        ONE_RANDOM + "\nERRORS y : POISSON", TIMES, decay, RATE, {"k": True}, lambda mean, _: stats.poisson(mean)
    ),
    "heavy tails": Case(
        ONE_RANDOM + "\nERRORS y : STUDENT 4",
        TIMES,
        decay,
        RATE | {"*": 2.0},
        {"k": True},
        lambda calculated, values: stats.t(4, calculated, values["*"]),
    ),
    "local amplitudes": Case(
        DECAY + "PARAMETER a LOCAL\nPARAMETER k RANDOM LOG",
        TIMES,
        decay,
        {"k": 0.2, "k.sd": 0.4, "*": 3.0} | {f"a@e{number}": 60.0 + 15 * number for number in range(8)},
        {"k": True},
    ),
    "mechanism": Case(
        STEPS + "INITIAL A=A0\nPARAMETER A0 RANDOM\nPARAMETER k1 RANDOM LOG",
        TIMES,
        lambda t, values: values["A0"] * np.concatenate(consecutive(t, values)[:2], axis=-2),
        {"A0": 1.0, "A0.sd": 0.06, "k1": 0.6, "k1.sd": 0.25, "k2": 0.15, "*": 0.03},
        {"A0": False, "k1": True},
        columns="t A B",
    ),
    "second order": Case(
        "REACTION 2 A -> B : k\nINITIAL A=1\nPARAMETER k RANDOM",
        TIMES,
        lambda t, values: 1 / (1 + 2 * values["k"] * t),
        {"k": 0.3, "k.sd": 0.04, "*": 0.01},
        {"k": False},
        columns="t A",
    ),
    "two kinds of signal": Case(
        "MODEL y = a*exp(-k*t)\nMODEL z = 1 - exp(-k*t)\nPARAMETER a\nPARAMETER k RANDOM LOG\nSIGMA y = ?\nSIGMA z = ?",
        TIMES,
        lambda t, v: np.concatenate([np.atleast_2d(decay(t, v)), np.atleast_2d(-np.expm1(-v["k"] * t))], axis=-2),
        RATE | {"y": 3.0, "z": 0.05},
        {"k": True},
        lambda calculated, values: stats.norm(calculated, [[values["y"]], [values["z"]]]),
        columns="t y z",
    ),
    "spectra": Case(
        STEPS + "CONSTANT k2=0.15\nINITIAL A=1\nPARAMETER k1 RANDOM LOG\nABSORBANCE 400..500 : A B",
        TIMES,
        lambda t, values: spectra(t, values | {"k2": 0.15, "A0": 1.0}),
        {"k1": 0.6, "k1.sd": 0.3, "*": 0.01} | ABSORPTIVITIES,
        {"k1": True},
        columns="t 400 450 500",
    ),
    "titration": Case(
        "REACTION M + L <=> ML : logK = b\nPARAMETER b RANDOM\nPARAMETER e\nVESSEL 1 M=1e-3\nBURETTE L=0.1\n"
        "OBSERVE y = e*[ML]/total(M)",
        np.linspace(0.002, 0.03, 10),
        lambda v, values: values["e"] * bound_fraction(0.1 * v, values | {"b": values["b"] - np.log10(1 + v)}),
        {"b": 3.6, "b.sd": 0.15, "e": 2.0, "*": 0.03},
        {"b": False},
        columns="v y",
        program="TITRATION",
    ),
}

# One dose by mouth. Its flip-flop twin, with the two rate constants exchanged, fits the pooled data just as well.
CASES["oral dose"] = Case(
    "MODEL y = 4*ka*(exp(-ke*t) - exp(-ka*t))/(V*(ka - ke))\nPARAMETER ke\nPARAMETER ka RANDOM LOG\n"
    "PARAMETER V RANDOM LOG",
    np.array([0.25, 0.5, 1, 2, 3.5, 5, 7, 9, 12, 24]),
    lambda t, v: 4 * v["ka"] * (np.exp(-v["ke"] * t) - np.exp(-v["ka"] * t)) / (v["V"] * (v["ka"] - v["ke"])),
    {"ke": 0.09, "ka": 1.5, "ka.sd": 0.5, "V": 0.45, "V.sd": 0.2, "*": 0.5},
    {"ka": True, "V": True},
)


def coverage(case, experiments, trials, first_seed=0):
    """By name: the share of intervals that hold the truth, and their median width. Copies go together as `k@`.

    The last result is the count of fits that were not ok, whose intervals count as misses.
    """
    hits, widths, faults = {}, {}, 0
    for seed in range(first_seed, first_seed + trials):
        observed, copies = case.simulate(experiments, seed)
        (found,) = kinetics_cli.run_text(case.deck(observed), brief=True)
        faults += found["status"] != "ok"
        for name, value in (case.truth | copies).items():
            if name in found["parameters"]:
                estimate = found["parameters"][name]
                low = -np.inf if estimate["low"] is None else estimate["low"]
                high = np.inf if estimate["high"] is None else estimate["high"]
                kind = "".join(name.partition("@")[:2])
                hits.setdefault(kind, []).append(found["status"] == "ok" and low <= value <= high)
                widths.setdefault(kind, []).append(high - low)
    return {name: (np.mean(hits[name]), np.median(widths[name])) for name in hits}, faults
