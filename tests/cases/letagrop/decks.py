"""Small streams for every Typ and val of the original programs, with simulated data."""

import numpy as np
from scipy.optimize import brentq

SLOPE = 25.693  # mV for a factor of e, at 25 °C
WATER = (1.0, -14, -1, 0, 0, 0)
# k, its power of ten, and the coefficients of A (protons), B (a metal), and the ligands C and L
COMPLEXES = {
    2: [(2.0, -5, -1, 1, 0, 0), (3.0, -7, -2, 2, 0, 0)],
    3: [(4.0, 4, 1, 0, 1, 0), (2.0, 3, 0, 1, 1, 0), (3.0, 5, 0, 1, 2, 0)],
    4: [(4.0, 4, 1, 0, 1, 0), (5.0, 3, 1, 0, 0, 1), (2.0, 3, 0, 1, 1, 0), (3.0, 2, 0, 1, 0, 1)],
}
ENDING = "13,15,2,"
OFF = 1.15  # the varied constants start this far from the truth


def card(*values):
    return ",".join(f"{value:.6g}" for value in values) + ","


def balance(species, totals, known, impurity=0.0, acidity=1.0):
    """Each species' concentration, and the logs of the components, by one balance at a time."""
    table = np.array(species, float)
    log_k, counts = np.log(table[:, 0]) + np.log(10) * table[:, 1], table[:, 2 : 2 + len(totals)]
    logs = np.array([known.get(component, -8.0) for component in range(len(totals))])

    def excess(log, component):
        logs[component] = log
        given_off = impurity * acidity / (acidity + np.exp(log)) if component == 0 else 0.0
        return np.exp(log_k + counts @ logs) @ counts[:, component] - given_off - totals[component]

    for _ in range(200):
        before = logs.copy()
        for component in sorted(set(range(len(totals))) - set(known)):
            logs[component] = brentq(excess, -60, 3, (component,))
        if np.abs(logs - before).max() < 1e-7:
            break
    return np.exp(log_k + counts @ logs), logs


def free(count):
    return [(1.0, 0, *row) for row in np.eye(4)[:count]]


def constants(species, count, varied, extra=()):
    """The cards of the k, numbered from 1, with the `varied` ones set off."""
    return [
        card(row[0] * (OFF if number in varied else 1), *row[1 : 2 + count], *extra[number - 1 : number])
        for number, row in enumerate(species, 1)
    ]


def steps(numbers, size=0.05):
    return card(len(numbers), *(value for number in numbers for value in (number, size)))


def tolerances(count):
    return card(8, count, 0.4, *[-6, 1e-8] * (count - 1), -6, 1e-10)


def titration(random, typ, count, metal, burettes):
    """The cards of one group. `burettes` are their concentration of A, their fV and the volumes added."""
    vessel = np.array([{2: 0.002, 3: 0.012, 4: 0.02}[count], metal, 0.01, 0.008])[:count]
    amounts, volume, rows, width = 25 * vessel, 25.0, [], 3 if typ == 3 else 2
    for number, (titrant, factor, additions) in enumerate(burettes):
        burette = np.array([titrant, *[0.0] * (count - 1)])
        if number:
            false_points = [-1, *burette, factor, 0, 0]
            rows += [card(*false_points[at : at + width]) for at in range(0, count + 2, width)]
        for added in additions:
            totals = (amounts + added * burette) / (volume + factor * added)
            logs = balance([WATER, *COMPLEXES[count], *free(count)], totals, {}, 2e-5, 1e-5)[1]
            junction = -20 * np.exp(logs[0]) + 8e-14 / np.exp(logs[0])
            emfs = np.array([400 + SLOPE * logs[0], 100 + SLOPE / 2 * logs[1]]) + junction + random.normal(0, 0.05, 2)
            rows.append(card(added, *np.round(emfs[{1: [0], 2: [1], 3: [0, 1]}[typ]], 2)))
        amounts, volume = amounts + added * burette, volume + factor * added
    opening = card(*vessel, burettes[0][0], *[0] * (count - 1), 25, burettes[0][1])
    return [card(len(rows)), opening, *rows]


def nytit_opening(random, typ, count):
    most = {2: 1.2, 3: 2.6, 4: 4.4}[count]
    plain = [(-0.1, 1, np.linspace(0, most, 8).round(2))]
    changed = [(-0.1, 1, np.linspace(0, most / 2, 4).round(2)), (-0.2, 2, np.linspace(0.1, most / 4, 4).round(2))]
    groups = [
        *titration(random, typ, count, 0.004, plain),
        *titration(random, typ, count, 0.006, plain if typ == 2 else changed),
    ]
    return [card(9, typ), card(6, 2, 2, 2 + 2 * count, 3 if typ == 3 else 2, 25, 2), *groups, tolerances(count)]


def nytit_parameters(count, varied, species=None):
    rows = [(-20, 0, 0, 0, 0, 0), (8, 0, 0, 0, 0, 0), (1e-5, 0, 0, 0, 0, 0), WATER, *(species or COMPLEXES[count])]
    own = [card(400, 100, 1e-6, -2e-6, 1e-6, 1e-5, 1e-5, 0.001)] * 2
    return [
        card(7, len(rows), len(rows), 1 + count),
        *constants(rows, count, varied),
        "8,8,",
        *own,
        "0,",
        "7,4,-1,2,1,2,",
    ]


def nytit(random, typ, count, vals):
    cards = nytit_opening(random, typ, count)
    varied = [3 + len(COMPLEXES[count]), 4 + len(COMPLEXES[count])]
    for val in vals:
        cards += [*nytit_parameters(count, varied), card(18, val), "3," + steps(varied), "5,5,5,", ENDING]
    return cards


def nytit_groups(random):
    """All eight group parameters, a few at a time, and the groups chosen by Rurik 21."""
    cards = [*nytit_opening(random, 3, 3), *nytit_parameters(3, [6, 7]), "12,-1,"]
    cards += ["18,6,", "19," + steps([6, 7]), "2,2, 2,0.1, 8,0.001,", "5,5,", ENDING]
    cards += ["18,1,", "20," + steps([6, 7]), "2,5, 1,1,0.1, 1,3,1e-5, 2,4,1e-4, 2,6,1e-5, 1,7,1e-5,", "5,5,", ENDING]
    return [*cards, "21,1,2,", "19," + steps([1], 1), "2,1, 5,1e-5,", "5,5,", ENDING]


def nytit_selector(random):
    cards = [*nytit_opening(random, 1, 3), *nytit_parameters(3, [6], COMPLEXES[3][:2]), "18,4,", "3," + steps([5, 6])]
    candidates = ["1,3,1,1,1,0.1,", "1,5,0,1,2,0.1,", "1,-8,-1,1,0,0.1,"]
    return [*cards, "5,5,", "17,1,3,2, 2,5,6, 3,", *candidates, ENDING, "17,5,3,2,", ENDING]


def spefo_opening(random, typ, molar):
    count = 2 if typ == 1 else 3
    species = [(3.0, 2, 1, 1, 0, 0), (2.0, 4, 2, 1, 0, 0)] if typ == 1 else COMPLEXES[3]
    absorptivities = random.uniform(20, 400, (len(species) + count, 2)).round()
    absorptivities[len(species)] = 0.0
    rows = []
    for _ in range(14):
        given = [random.uniform(0.001, 0.03), random.uniform(0.001, 0.004), random.uniform(0.002, 0.02)][:count]
        for component in {2: [0], 4: [1], 5: [0, 1]}.get(typ, []):
            given[component] = random.uniform(-5, -2.5)
        given = [float(f"{value:.4g}") for value in given]
        known = {component: value * np.log(10) for component, value in enumerate(given) if value < 0}
        signal = balance([*species, *free(count)], given, known)[0] @ absorptivities * random.normal(1, 0.002, 2)
        rows.append([*given, *signal / (given[2 if typ == 5 else 1] if molar else 1)])
    rows[3][-1] = -1
    known = [card(*np.eye(count)[component], *absorptivities[len(species) + component]) for component in (0, 1)]
    opening = card(6, 2, 3, 0, count + 2, 2, 2 * molar, 60 if molar else 0.8)
    return [card(9, typ), opening, "14,", *(card(*row) for row in rows), "2,", *known, tolerances(count)], species


def spefo(random, typ, molar):
    cards, species = spefo_opening(random, typ, molar)
    count, varied = 2 if typ == 1 else 3, [len(species) - 1, len(species)]
    for val in (1, 2):
        cards += [card(7, len(species), len(species), 1 + count), *constants(species, count, varied), "0,0,0,"]
        cards += [card(18, val, 12, -1), "3," + steps(varied), "5,5,5,", ENDING]
    return cards


def spefo_selector(random):
    cards, species = spefo_opening(random, 1, False)
    cards += ["7,1,1,3,", *constants(species[:1], 2, [1]), "0,0,0,", "12,-1,", "3," + steps([1]), "5,"]
    return [*cards, "17,1,2,3, 1,1, 2,", "1,4,2,1,0.1,", "1,5,3,1,0.1,", ENDING]


def distr(random, typ):
    count = 3 if typ % 2 else 4
    extracted = [(2.0, 7, 0, 1, 2, 0), (3.0, 5, 1, 0, 1, 0)] + [(4.0, 9, 0, 1, 2, 1)] * (count == 4)
    species = [*extracted, *COMPLEXES[count], *free(count)]
    phases = np.array([1] * len(extracted) + [0] * (len(species) - len(extracted)))
    coefficients, rows = np.array(species)[:, 2:], []
    for _ in range(10):
        given = [random.uniform(-4.5, -3), 1e-4, random.uniform(0.005, 0.05), random.uniform(0.001, 0.02)][:count]
        given = [float(f"{value:.3g}") for value in given]
        ratio = 0.5 if typ <= 2 else random.choice([0.5, 1.0, 2.0])
        scaled = [(k * ratio**phase, *rest) for (k, *rest), phase in zip(species, phases, strict=True)]
        amounts = balance(scaled, given, {0: given[0] * np.log(10)})[0] * random.normal(1, 0.01, len(species))
        aqueous, organic = (amounts * (1 - phases)) @ coefficients, (amounts * phases) @ coefficients
        distribution = organic[1] / aqueous[1] / ratio
        counts = [round(1e4 / (1 + distribution), 1), round(1e4 * distribution / (1 + distribution) / 1.1, 1)]
        measured = [counts, [distribution], counts, [aqueous[0] + ratio * organic[0]]][(typ - 1) // 2]
        rows.append(card(*given, *[ratio] * (typ > 2), *measured, *[1.1] * (typ in (2, 5))))
    common = [-1 if typ in (2, 5) else 1.1, 1e-6] if typ in (1, 2, 5, 6) else []
    opening = card(6, 1, len(common), typ <= 2, rows[0].count(","), *common)
    cards = [
        card(9, typ),
        opening,
        card(10, *[0.5] * (typ <= 2)),
        *rows,
        card(8, count - 1, 0.4, *[-8, 1e-9] * (count - 1)),
    ]
    varied = [2, 1 + len(extracted)] if typ > 6 else [1, 2]
    for val in (1, 2, 3):
        cards += [card(7, len(species), len(species), 2 + count), *constants(species, count, varied, phases), "0,0,0,"]
        cards += [card(18, val), "3," + steps(varied), "5,5,5,", ENDING]
    return cards


def modfnk(random, typ):
    x = np.linspace(10, 120, 10).round()
    kelvin = x + 273.15
    y = {
        3: 2 + 800 * (1 / 298.15 - 1 / kelvin) - 9 * (298.15 / kelvin - 1 + np.log(kelvin / 298.15)),
        4: 2 + 30 / x + 0.3 * x**0.5,
    }
    error = random.uniform(0.01, 0.05, 10).round(3)
    rows = [card(*row) for row in zip(y.get(typ, 2 + 0.03 * x) + random.normal(0, error), x, error, strict=True)]
    cards, count = [card(9, typ), "6,1,0,0,3,", "10,", *rows], 2 if typ <= 2 else 3
    for val in (1, 2, 3, 4):
        cards += [card(7, count, count, 1), *["1,0,", "1,-1,", "1,0.5,"][:count], "0,0,0,"]
        cards += [
            card(7, count, -1, count, *range(1, count + 1)),
            card(18, val),
            "3," + steps(range(1, count + 1), 0.3),
        ]
        cards += ["5,5,", "13,2,"]
    return cards


def strong_acid(random):
    added = np.array([0, 1, 2, 3, 4, 6.5, 7, 8, 9, 10])
    excess = (20 * 0.025 - 0.1 * added) / (20 + added)
    protons = np.where(excess > 0, excess, 1e-14 / np.abs(excess + 2e-4))
    emf = 390 + 59.1 * np.log10(protons) + 15 * protons + random.normal(0, 0.03, 10)
    cards = ["9,5,", "6,1,0,3,2,", "10,", "0.025,-0.1,20,", *(card(*row) for row in zip(emf, added, strict=True))]
    for val in (1, 2, 3, 4):
        cards += ["7,4,4,1,", "10,0,", "5,0,", "3,-11,", "1,-14,", "8,0,3,1,7,8,", "390,2e-4,59.1,", "0,"]
        cards += ["7,4,-1,2,1,2,", card(18, val, 12, -1), "19," + steps([1], 1), "2,2, 1,0.1, 7,1e-5,", "5,5,", "13,2,"]
    return cards


def streams(seed):
    """By name, which begins with that of the program."""
    random = np.random.default_rng(seed)
    found = {
        "nytit_typ1_two_components": nytit(random, 1, 2, (1, 2, 4)),
        "nytit_typ1_three_components": nytit(random, 1, 3, (1, 2, 3, 4)),
        "nytit_typ1_four_components": nytit(random, 1, 4, (1, 3)),
        "nytit_typ2": nytit(random, 2, 3, (1, 2)),
        "nytit_typ3": nytit(random, 3, 3, range(1, 9)),
        "nytit_group_parameters": nytit_groups(random),
        "nytit_selector": nytit_selector(random),
        **{f"spefo_typ{typ}": spefo(random, typ, molar=typ in (3, 5)) for typ in range(1, 6)},
        "spefo_selector": spefo_selector(random),
        **{f"distr_typ{typ}": distr(random, typ) for typ in range(1, 9)},
        **{f"modfnk_typ{typ}": modfnk(random, typ) for typ in range(1, 5)},
        "modfnk_typ5": strong_acid(random),
    }
    return {name: "\n".join(["14,", f"{name}, simulated", *cards, "-1", ""]) for name, cards in found.items()}
