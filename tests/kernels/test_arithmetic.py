"""The compiled code against NumPy, SciPy and closed forms."""

import itertools

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from kinetics_cli.compiler.model import compile_study
from kinetics_cli.formulas.operations import OPERATIONS
from kinetics_cli.formulas.program import FormulaProgram, evaluate
from kinetics_cli.formulas.symbols import name_symbol
from kinetics_cli.formulas.tree import Node, leaf
from kinetics_cli.kernels.elimination import plan_factorisation
from kinetics_cli.kernels.tapes import Tabulator
from kinetics_cli.models.equilibria.on_kernel import KernelEquilibria
from kinetics_cli.models.ode import radau
from kinetics_cli.models.ode.breakpoints import TimeSpan
from kinetics_cli.models.ode.system import OdeSystem
from kinetics_cli.study.network import Equilibrium, ReactionNetwork, ReactionStep
from kinetics_cli.study.protocol import ExperimentProtocol
from tests.cases.studies import equation, formula, study
from tests.support import result

pytestmark = pytest.mark.usefixtures("quiet")

AWKWARD = [-np.inf, -750.0, -2.5, -1.0, 0.0, 1e-300, 0.3, 1.0, 2.0, 750.0, np.inf, np.nan]
BINARY = {"+", "-", "*", "/", "^", "min", "max", "chain", "when"}


@pytest.mark.parametrize("kind", OPERATIONS)
def test_each_operation_gives_what_numpy_gives(kind):
    names = [name_symbol("x"), name_symbol("y")]
    inputs = np.array(list(itertools.product(AWKWARD, AWKWARD))).T.copy()
    arity = 2 if kind in BINARY else 1
    outputs = np.empty((inputs.shape[1], 1))
    program = FormulaProgram([Node(kind, tuple(map(leaf, names[:arity])))])
    Tabulator(program, names).fill(1, inputs, outputs, np.array([0]))
    np.testing.assert_allclose(outputs[:, 0], OPERATIONS[kind](*inputs[:arity]), rtol=1e-14)


def test_a_hub_is_eliminated_last_so_nothing_fills_in():
    first_row = [(0, other) for other in range(1, 50)]
    first_column = [(other, 0) for other in range(1, 50)]
    assert plan_factorisation(50, first_row + first_column).blocks == 50 + len(first_row) + len(first_column)


@pytest.mark.parametrize("seed", range(4))
def test_a_random_sparse_network_has_scipys_amounts_and_sensitivities(seed):
    random = np.random.default_rng(seed)
    count = 14
    times = np.linspace(0.2, 6, 9)
    reactions = [random.choice(count, 3, replace=False) for _ in range(20)]  # first + second -> 2 product
    factors = 10 ** random.uniform(-1, 3, len(reactions))  # times the parameter a or b, in turn
    amounts = random.uniform(0.2, 1, count)

    def by_scipy(parameters):
        def right_hand_side(_, y):
            change = np.zeros(count)
            for number, (first, second, product) in enumerate(reactions):
                rate = factors[number] * parameters[number % 2] * y[first] * y[second]
                change[[first, second, product]] += [-rate, -rate, 2 * rate]
            return change

        return solve_ivp(right_hand_side, (0, 6), amounts, "LSODA", times, rtol=1e-12, atol=1e-15).y.T

    steps = []
    for number, (first, second, product) in enumerate(reactions):
        rate_constant = formula(f"{factors[number]}*{'ab'[number % 2]}")
        steps.append(ReactionStep(equation(f"S{first} S{second}", f"S{product} S{product}"), (rate_constant,)))
    network = ReactionNetwork(tuple(f"S{index}" for index in range(count)), tuple(steps))
    protocol = ExperimentProtocol({f"S{index}": formula(str(amount)) for index, amount in enumerate(amounts)})
    states = compile_study(study("S0", {"t": times, "y": times}, "a b", network, protocol)).states

    truth = np.array([0.7, 1.3])
    solution = states.solve(truth[None], np.zeros(1, int), True)[0]
    np.testing.assert_allclose(solution[..., 0], by_scipy(truth), rtol=1e-6, atol=1e-8)
    step = 1e-5
    for column, symbol in enumerate(states.uses, 1):
        shift = step * (np.array(["a", "b"]) == symbol.name)
        central_difference = (by_scipy(truth + shift) - by_scipy(truth - shift)) / 2 / step
        np.testing.assert_allclose(solution[..., column], central_difference, atol=1e-5)


@pytest.mark.parametrize("rate", [1e-2, 1.0, 1e4, 1e9])
def test_a_stimulus_that_fades_is_taken_in_whole_however_soon(rate):
    found = result(f"NONLINEST\nODE y = {rate}*exp(-{rate}*t)\nSIMULATE 0 100 3\nEND\n")
    assert found["concentrations"]["y"] == pytest.approx(-np.expm1(-rate * np.array([0, 50, 100])), rel=1e-8)


# The counts of parameters lie on both sides of the width of a SIMD vector.
@pytest.mark.parametrize(("seed", "count"), [(0, 6), (1, 6), (2, 8), (3, 9), (4, 17)])
def test_compiled_equilibria_meet_their_balances_and_have_the_sensitivities_of_their_values(seed, count):
    random = np.random.default_rng(seed)
    ligand = np.geomspace(1e-6, 0.1, 12)
    names = ["M", *(f"M{n}" for n in range(1, count + 1))]
    log_constants = np.sort(random.uniform(-3, 25, count))[::-1].copy()
    parameters = [f"c{n}" for n in range(count)]
    equilibria = tuple(
        Equilibrium(equation(f"{names[n]} L", names[n + 1], True), "logK", formula(parameters[n])) for n in range(count)
    )
    network = ReactionNetwork((*names, "L"), equilibria=equilibria)
    protocol = ExperimentProtocol({"M": formula("1e-3")})
    states = compile_study(study("[M]", {"L": ligand, "y": ligand}, " ".join(parameters), network, protocol)).states
    assert isinstance(states, KernelEquilibria)

    def concentrations(values):
        return states.solve(values[None], np.zeros(1, int), True)[0, :, : count + 2]

    solution = concentrations(log_constants)
    metal_species = solution[:, :-1, 0]
    free_ligand = solution[:, -1, 0]
    np.testing.assert_allclose(metal_species.sum(axis=1), 1e-3, rtol=1e-10)
    np.testing.assert_allclose(metal_species @ np.arange(count + 1) + free_ligand, ligand, rtol=1e-10)
    log_quotients = np.diff(np.log10(metal_species)) - np.log10(free_ligand)[:, None]
    np.testing.assert_allclose(log_quotients, np.tile(log_constants, (12, 1)), atol=1e-9)
    for column, symbol in enumerate(states.uses, 1):
        shift = 1e-4 * (np.array(parameters) == symbol.name)
        above = concentrations(log_constants + shift)[..., 0]
        below = concentrations(log_constants - shift)[..., 0]
        np.testing.assert_allclose(solution[..., column] / solution[..., 0], np.log(above / below) / 2e-4, atol=1e-5)


def test_a_lane_has_sensitivities_to_its_own_parameters_alone_and_the_same_bits_in_any_batch():
    amount, rate = name_symbol("y"), name_symbol("k")
    system = OdeSystem([amount], [-leaf(rate) * leaf(amount) * leaf(amount)], [rate])
    assert len(system.slot_formulas) == 1
    slot_value = evaluate(system.slot_formulas[0], {rate: 1.0})  # for k = 1; it is k or -k
    times = np.tile([0.0, 0.5, 3.0], (3, 1))

    # The first lane feels a parameter through k, the second another through its initial amount, and the third none.
    slots = slot_value * np.array([[[2.0, 0, 1]], [[2.0, 0, 0]], [[2.0, 0, 0]]])
    state = np.array([[[1.0, 0, 0]], [[1.0, 1, 0]], [[1.0, 0, 0]]])

    def solve(lanes):
        span = TimeSpan(times[lanes, 0], times[lanes, -1])
        return radau.integrate(system, slots[lanes], state[lanes], span, times[lanes], 1e-10).values[:, :, 0]

    together = solve([0, 1, 2])
    y = 1 / (1 + 2 * times[0])
    zero = np.zeros(3)
    expected = np.array([[y, zero, -times[0] * y**2], [y, y**2, zero], [y, zero, zero]])
    np.testing.assert_allclose(together, expected.transpose(0, 2, 1), rtol=1e-8)
    for lane in range(3):
        np.testing.assert_array_equal(solve([lane])[0], together[lane])
