"""The bundled decks of reactors, whose data SciPy simulates, and the decks for the two outside tables."""

import itertools

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

R = 8.31446261815324
TIGHT = {"method": "LSODA", "rtol": 1e-10, "atol": 1e-12}

TRUTHS = {
    "fed_batch": {"k1": 0.8, "k2": 0.15},
    "flow_reactor": {"k1.ref": 0.5, "k1.E": 55, "k2.ref": 0.08, "k2.E": 80},
    "integral_bed": {"k.ref": 0.02, "k.E": 90, "KB": 4.0},
    "thermogravimetry": {"k.ref": 0.1, "k.E": 160, "n": 1.4, "loss": 78.0},
}

# The outside tables. Their decks stand beside them, or name them by their paths.
VAN_DE_VUSSE = """NONLINEST
REACTION A -> B : k1
REACTION B -> C : k2
REACTION 2 A -> D : k3
REACTOR CSTR 1/sv
INITIAL A=caf
DATA FILE "{path}" A=ca B=cb C=cc D=cd
END
"""
# The space time is the catalyst, 0.01 g, over the molar flow. A mole of gas fills 24,374 mL at 20 °C and 1 bar.
METHANE_BED = """NONLINEST
REACTOR PLUG 0.01*24374/Massflow GAS
INITIAL CH4=Inletconc O2=Inletconc*Moleratio N2=1-Inletconc*(1+Moleratio)
LET T = Temperature + 273.15
LET pCH4 = fraction(CH4)*(Pinlet + Poutlet)/2
LET pO2 = fraction(O2)*(Pinlet + Poutlet)/2
OBSERVE yCH4 = fraction(CH4)
OBSERVE yO2 = fraction(O2)
OBSERVE yCO2 = fraction(CO2)
SIGMA yCH4 = 0.00043
SIGMA yO2 = 0.00202
SIGMA yCO2 = 0.00051
DATA FILE "{path}"
{laws}END
"""
METHANE_LAWS = {
    "first_order": ("k*pCH4", "k"),
    "langmuir_hinshelwood": ("k*K1*pCH4*sqrt(K2*pO2)/(1 + K1*pCH4 + sqrt(K2*pO2))^2", "k K1 K2"),
    "mars_van_krevelen": ("1/(2/(k1*pO2) + 1/(k2*pCH4) + 1/k3)", "k1 k2 k3"),
}


def methane_deck(path):
    """All three rate laws, as variants."""
    laws = ""
    for name, (rate, constants) in METHANE_LAWS.items():
        reaction = f"REACTION CH4 + 2 O2 -> CO2 + 2 H2O : rate = {rate}"
        laws += f"VARIANT {name}\n{reaction}\nARRHENIUS {constants}\nENDVARIANT\n"
    return METHANE_BED.format(path=path, laws=laws)


def _table(rows):
    return "\n".join(" ".join(f"{value:.4g}" for value in row) for row in rows)


def _arrhenius(at_reference, kilojoules, reference, kelvin):
    return at_reference * np.exp(-1000 * kilojoules / R * (1 / kelvin - 1 / reference))


def fed_batch_deck():
    k1, k2 = TRUTHS["fed_batch"].values()

    def moles(t, state):
        a, b, p, _ = state
        volume = 0.5 + 0.005 * min(t, 60)
        first, second = k1 * a * b / volume, k2 * p * b / volume
        return [-first, 0.005 * 2 * (t < 60) - first - second, first - second, second]

    times = np.array([2, 5, 10, 15, 20, 25, 30, 35, 40, 45, 50, 55, 60, 65, 70, 80, 90.0])
    solution = solve_ivp(moles, (0, 90), [0.5, 0, 0, 0], t_eval=times, max_step=0.5, **TIGHT).y
    measured = solution[[0, 2, 3]] / (0.5 + 0.005 * np.minimum(times, 60))
    measured += np.random.default_rng(1).normal(0, 0.004, measured.shape)
    return f"""\
# A fed batch, in which a reagent is dosed for an hour and also attacks the product (simulated)
NONLINEST 2
Dosing a reagent
Simulated, with noise of 0.004 M, from k1=0.8 k2=0.15
REACTION A + B -> P : k1
REACTION P + B -> S : k2
VOLUME 500mL
INITIAL A=1M
FEED 5{{mL/min}} B=2M TO 60min
REPORT best_time = peak_at(P*volume)
DATA t{{min}} A{{M}} P{{M}} S{{M}}
{_table(zip(times, *measured.round(3), strict=True))}
END
"""


def flow_reactor_deck():
    first, first_energy, second, second_energy = TRUTHS["flow_reactor"].values()
    noise, rows = np.random.default_rng(2), []
    for celsius, flow, inlet in itertools.product([40, 60, 80], [2, 5, 15], [0.5, 1.5]):
        k1 = _arrhenius(first, first_energy, 333.15, celsius + 273.15)
        k2 = _arrhenius(second, second_energy, 333.15, celsius + 273.15)
        tau = 25 / flow
        a = brentq(lambda a, k1=k1, tau=tau, inlet=inlet: inlet - a - 2 * tau * k1 * a * a, 0, inlet)
        b = tau * k1 * a * a / (1 + tau * k2)
        rows.append([celsius, flow, inlet, *(np.array([a, b]) + noise.normal(0, 0.003, 2)).round(3)])
    return f"""\
# A stirred tank at steady state, with one run in each row (simulated)
NONLINEST 2
A dimer that decomposes, in a tank of 25 mL
Simulated, with noise of 0.003 M, from k1.ref=0.5 k1.E=55 k2.ref=0.08 k2.E=80
REACTION 2 A -> B : k1
REACTION B -> C : k2
ARRHENIUS k1 k2 REFERENCE 60°C
REACTOR CSTR 25mL/flow
INITIAL A=A0
UNITS kJ/mol
DATA T{{°C}} flow{{mL/min}} A0{{M}} A{{M}} B{{M}}
{_table(rows)}
END
"""


def integral_bed_deck():
    at_reference, energy, adsorption = TRUTHS["integral_bed"].values()
    noise, rows = np.random.default_rng(3), []
    for kelvin, flow, share in itertools.product([553, 573, 593], [0.002, 0.005, 0.015], [0.1, 0.5]):

        def conversion_rate(_, x, kelvin=kelvin, share=share):
            pressure_per_mole = 1.2 * share / (1 + share * x[0])
            k = _arrhenius(at_reference, energy, 573, kelvin)
            return [k * (1 - x[0]) * pressure_per_mole / (1 + adsorption * x[0] * pressure_per_mole) / share]

        conversion = solve_ivp(conversion_rate, (0, 0.25 / flow), [0], **TIGHT).y[0, -1]
        rows.append([kelvin, flow, share, round(conversion + noise.normal(0, 0.004), 3)])
    return f"""\
# An integral bed of catalyst, with a gas that expands as it reacts (simulated)
NONLINEST 2
Dehydrogenation over 0.25 g of catalyst, inhibited by its product
Simulated, with noise of 0.004, from k.ref=0.02 k.E=90 KB=4
REACTION A -> B + H2 : rate = k*P*fraction(A)/(1 + KB*P*fraction(B))
ARRHENIUS k REFERENCE 573K
PARAMETER KB
CONSTANT P=1.2bar W=0.25g
REACTOR PLUG W/F GAS
INITIAL A=y N2=1-y
OBSERVE X = conversion(A)
UNITS kJ/mol
DATA T{{K}} F{{mol/min}} y{{1}} X
{_table(rows)}
END
"""


def thermogravimetry_deck():
    at_reference, energy, order, loss = TRUTHS["thermogravimetry"].values()
    noise, rows = np.random.default_rng(4), []
    celsius = np.arange(250.0, 451, 8)
    for beta in (2, 5, 10, 20):

        def unreacted(at, left, beta=beta):
            return -_arrhenius(at_reference, energy, 600, at + 273.15) * np.maximum(left, 0) ** order / beta

        left = solve_ivp(unreacted, (150, 450), [1], t_eval=celsius, **TIGHT).y[0]
        mass = 100 - loss * (1 - left) + noise.normal(0, 0.15, len(celsius))
        rows += zip([beta] * len(celsius), celsius, mass.round(1), strict=True)
    return f"""\
# Thermogravimetry at four heating rates, each from 150 degrees Celsius (simulated)
NONLINEST 2
Decomposition of a polymer
Simulated, with noise of 0.15, from k.ref=0.1 k.E=160 n=1.4 loss=78
REACTION S -> : rate = k*S^n
ARRHENIUS k REFERENCE 600
PARAMETER n
PARAMETER loss
INITIAL S=1
COLUMN t{{min}} = (sample - 150)/beta
LET T = 423.15 + beta*t
OBSERVE mass = 100 - loss*conversion(S)
UNITS kJ/mol
PLOT x=sample show=mass
DATA beta{{K/min}} sample{{°C}} mass{{%}} BY beta
{_table(rows)}
END
"""
