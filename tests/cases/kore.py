"""KORE's `best` on random runs: is it ever worse than a dense scan over k, and do its intervals cover the truth?"""

from collections import Counter

import numpy as np

import kinetics_cli


def deck(times, observed):
    pairs = "".join(f"{float(t)!r} {float(y)!r}\n" for t, y in zip(times, observed, strict=True))
    return f"0 {len(times)}\n{pairs}END\n"


def random_run(random, short):
    """Times, data and the true k. Units, offsets, clocks, order, spacing, sign and noise all vary."""
    points = random.integers(5, 9) if short else random.integers(6, 60)
    spacing = random.integers(4)
    shape = [
        np.linspace(0, 1, points),
        random.uniform(0, 1, points),
        np.geomspace(1e-3, 1, points),
        np.linspace(0, 1, max(4, points // 2)).repeat(2),
    ][spacing]
    half_lives = 10 ** random.uniform(-1, 0.9) * (-1 if random.random() < 0.2 else 1)
    curve = 2.0 ** (-half_lives * shape)
    noise = 10 ** (random.uniform(-1.7, -0.8) if short else random.uniform(-4, -0.8))
    signal = curve / np.ptp(curve) * random.choice([-1, 1]) + noise * random.standard_normal(len(shape))
    span, amplitude = 10 ** random.uniform(-9, 9, 2)
    times = span * (shape + random.choice([0, 0, -0.5, 3, 1e6]))
    order = random.permutation(len(times)) if random.random() < 0.3 else slice(None)
    observed = amplitude * (signal + random.choice([0, 1, -30, 1e6]))
    return times[order], observed[order], half_lives * np.log(2) / span


def scan(times, observed, rates=None):
    """The least sum of squares over `rates`, or over 8,000 values of k, by the closed form for a straight line."""
    elapsed, centred = (times - times.min()) / np.ptp(times), observed - observed.mean()
    rates = np.sinh(np.linspace(-13, 13, 8000)) if rates is None else np.array(rates) * np.ptp(times)
    shapes = np.expm1(-rates[:, None] * (elapsed - (rates[:, None] < 0)))
    shapes -= shapes.mean(axis=1, keepdims=True)
    centred -= centred.mean()
    slope = shapes @ centred / (shapes * shapes).sum(axis=1)
    return ((centred - slope[:, None] * shapes) ** 2).sum(axis=1).min()


def study(count, short=False, seed=1):
    random = np.random.default_rng([seed, short])
    runs = [random_run(random, short) for _ in range(count)]
    results = kinetics_cli.run_text("".join(deck(t, y) for t, y, _ in runs), brief=True)
    tally = Counter()
    for (times, observed, true_k), result in zip(runs, results, strict=True):
        k = result.parameters.k
        tally[result.status] += 1
        tally["worse"] += int(scan(times, observed, [k.value]) > scan(times, observed) * (1 + 1e-7))
        tally["covered"] += int((k.low is None or k.low <= true_k) and (k.high is None or true_k <= k.high))
        tally.update({message.code for message in result.messages} - {result.status})
    return tally
