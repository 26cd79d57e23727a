"""Titrations with known constants, solved by bisection: the source of the simulated decks, and the tests' oracle."""

import numpy as np

from tests.cases.mechanisms import table

# p, q and log beta of the complexes ApBq
COMPLEXES = [(1, 1, 4.0), (2, 1, 7.2), (3, 1, 9.6), (4, 1, 11.2), (2, 2, 12.0)]
FALSE_COMPLEXES = [(1, 2, 7.0), (5, 1, 12.0), (3, 2, 14.0), (4, 2, 17.0), (3, 3, 19.0)]


def root(function, low, high):
    """Of a rising function, elementwise, by bisection in the logarithm."""
    for _ in range(60):
        middle = np.sqrt(low * high)
        above = function(middle) > 0
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    return np.sqrt(low * high)


def species(total_a, total_b, complexes):
    """A, B, then each complex."""

    def given(a, b):
        return [10.0**log_beta * a**p * b**q for p, q, log_beta in complexes]

    def free_b(a):
        return root(
            lambda b: b + sum(q * c for (_, q, _), c in zip(complexes, given(a, b), strict=True)) - total_b,
            1e-25 + 0 * a,
            total_b,
        )

    a = root(
        lambda a: a + sum(p * c for (p, _, _), c in zip(complexes, given(a, free_b(a)), strict=True)) - total_a,
        1e-25 + 0 * total_a,
        total_a,
    )
    return np.array([a, free_b(a), *given(a, free_b(a))])


def spectra_example(wavelengths=12, solutions=50):
    """The paper's example: totals, wavelengths, absorptivities and noisy absorbances. A does not absorb."""
    random = np.random.default_rng(1969)
    total_b = np.tile([1e-4, 1e-3], solutions // 2)
    total_a = np.array([float(f"{each:.3g}") for each in np.geomspace(3e-5, 0.2, solutions)])
    colours = np.linspace(400, 620, wavelengths).round(1)
    peaks = [(0, 400), (300, 380), (700, 430), (900, 480), (800, 530), (1000, 590), (1800, 505)]
    epsilon = np.array(
        [(height * np.exp(-(((colours - centre) / 45) ** 2)) + 30 * bool(height)).round(1) for height, centre in peaks]
    ).T
    seen = epsilon @ species(total_a, total_b, COMPLEXES) + 3e-4 * random.standard_normal((wavelengths, solutions))
    return total_a, total_b, colours, epsilon, seen.round(5)


def name(p, q):
    return f"A{p}B{q}".replace("1", "")


def reaction(p, q):
    return f"{p} A + {q} B <=> {name(p, q)}".replace("1 ", "")


def spectra_deck(tried=(), starts=None, **sizes):
    total_a, total_b, colours, _, seen = spectra_example(**sizes)
    cards = [f"TRY {reaction(p, q)}" for p, q, _ in tried]
    for index, (p, q, _) in enumerate([] if tried else COMPLEXES):
        cards += [
            f"REACTION {reaction(p, q)} : logK = b{p}{q}",
            f"PARAMETER b{p}{q} {starts[index] if starts else ''}".strip(),
        ]
    known = " ".join(f"{value:g}" for value in colours)
    return f"""\
# The example of the LETAGROP paper: 12 wavelengths, 50 solutions and 5 complexes (simulated)
TITRATION 2
Five complexes from spectra
Simulated, with noise of 0.0003, from log beta = {", ".join(str(each[2]) for each in COMPLEXES)}
{chr(10).join(cards)}
ABSORBANCE * : B {" ".join(name(p, q) for p, q, _ in tried or COMPLEXES)} NONNEGATIVE
DATA A B {known}
{table(total_a, total_b, *seen)}END
"""


def spectra_stream(complexes=COMPLEXES, ending="8*5 13 15 -1", vary_b=False):
    """The same as Typ 1. With the absorptivity of B given, there are 65 parameters."""
    total_a, total_b, colours, epsilon, seen = spectra_example()
    count, groups = len(complexes), ""
    for colour, column in zip(colours, seen, strict=True):
        points = [f"{a:g} {b:g} {e:g}" for a, b, e in zip(total_a, total_b, column, strict=True)]
        groups += f"50 {colour:g}\n" + "".join("  ".join(points[first : first + 5]) + "\n" for first in range(0, 50, 5))
    constants = "".join(f"{(0.7, 1.4)[index % 2]} {power} {p} {q}\n" for index, (p, q, power) in enumerate(complexes))
    varied = range(2 if vary_b else 3, count + 3)
    return f"""\
# The example of the LETAGROP paper as a Rurik stream: 5 constants above, 60 absorptivities below (simulated)
14
Five complexes from spectra, simulated from k = 1 for each
12 -2
9 1
6 12 0 1 3
{groups}7 {count} {count} 3
{constants}{count + 2} {count + 2}
{"".join(f"0 {own[1]:g} {count}*500{chr(10)}" for own in epsilon)}0
19 {count} {" ".join(f"{index + 1} .05" for index in range(count))}
1 {len(varied)} {" ".join(f"{index} 10" for index in varied)}
{ending}
"""


def acid_curves():
    """A diprotic acid (log beta 9.6 and 13.9), with E0 and the amount of acid a little off in each titration."""
    random, added = np.random.default_rng(8), np.linspace(0, 5.4, 37).round(2)
    for ligand, acid, standard in ((0.004, 0.0121, 402.0), (0.007, 0.0159, 397.5)):
        total_l, total_h = ligand * 30 / (30 + added), (acid * 30 - 0.1 * added) / (30 + added)

        def excess(h, total_l=total_l, total_h=total_h):
            first, second = 10**9.6 * h, 10**13.9 * h * h
            return h - 10**-13.73 / h + total_l * (first + 2 * second) / (1 + first + second) - total_h

        emf = standard + 59.16 * np.log10(root(excess, 1e-15 + 0 * added, 1 + 0 * added))
        yield ligand, acid, added, (emf + 0.1 * random.standard_normal(len(added))).round(2)


def acid_deck():
    text = """\
# Protonation constants by glass electrode, with E0 and the amount of acid fitted for each curve (simulated)
TITRATION 2
A diprotic acid
Simulated, with noise of 0.1 mV, from b1=9.6 and b2=13.9
SOLVENT H2O
REACTION H2O <=> H + OH : logK = -13.73
REACTION L + H <=> HL : logK = b1
REACTION L + 2 H <=> H2L : logK = b2
PARAMETER b1
PARAMETER b2
PARAMETER E0 LOCAL
PARAMETER error 0 LOCAL
REPORT pKa1 = b2 - b1
OBSERVE E = E0 + 59.16*log10([H])
BURETTE OH=0.1
"""
    for number, (ligand, acid, added, emf) in enumerate(acid_curves(), 1):
        text += f"EXPERIMENT {number}\nVESSEL 30 L={ligand} H=({round(acid, 3)} + error)\nDATA v E\n{table(added, emf)}"
    return text + "END\n"
