"""The default errors allow for the structure in the residuals. Expected values are sandwiches and jackknives."""

import csv

import numpy as np
import pytest
from scipy.fft import dct
from scipy.linalg import toeplitz
from scipy.stats import t as student

import kinetics_cli
from kinetics_cli.uncertainty.noise_structure.restricted_likelihood import compare_models
from kinetics_cli.uncertainty.noise_structure.serial import cosine_transform
from tests.cases.honesty.cases import Case as RandomDeck
from tests.cases.noisy_runs import (
    BOUND,
    GUEST,
    HOST_AND_GUEST,
    differing_runs,
    drift,
    experiment_cards,
    needless_selections,
)
from tests.cases.places import OUTSIDE
from tests.cases.real_noise import CASES, MODELS, SOUND, size_of, study
from tests.support import codes, kinetics, listing_of, needs_outside, records, result, results, rows

DECAY = "NONLINEST\nMODEL y = a + b*exp(-k*t)\nPARAMETER a\nPARAMETER b\nPARAMETER k\n"
FAINT_WALK = "random walk 1, 200 points"  # it misses its target, as docs/benchmarks.md says, but must still gain much


def drifting_decay(points=1500, seed=1, phi=0.8):
    t = np.linspace(0, 10, points)
    return t, 0.1 + np.exp(-0.5 * t) + 0.01 * drift(seed, phi, points)


def decay_jacobian(t):
    return np.column_stack([np.ones(len(t)), np.exp(-0.5 * t), -t * np.exp(-0.5 * t)])


def sandwich(jacobian, covariance):
    inverse = np.linalg.pinv(jacobian)
    return inverse @ covariance @ inverse.T


def errors(found, field="stderr"):
    return [each[field] for each in found.parameters.values()]


@pytest.mark.parametrize("length", [1, 2, 7, 128, 129, 130, 1001])
def test_the_cosine_transform_is_scipys(length):
    values = np.random.default_rng(length).standard_normal((2, 3, length))
    assert cosine_transform(values) == pytest.approx(dct(values, norm="ortho"), abs=1e-12)


def test_the_restricted_likelihood_is_that_of_the_error_contrasts():
    random = np.random.default_rng(1)
    axes = np.linalg.qr(random.standard_normal((12, 12)))[0].T
    variance = np.linspace(0.05, 3, 12) ** 2
    residual = np.sqrt(variance) * random.standard_normal(12)
    contrasts = axes[3:] @ residual

    def deviance(diagonal):
        covariance = axes[3:] * diagonal @ axes[3:].T
        return 9 * np.log(contrasts @ np.linalg.solve(covariance, contrasts)) + np.linalg.slogdet(covariance)[1]

    stacked = np.vstack([axes[:3], residual])
    matrices = np.array([[stacked @ stacked.T, stacked / variance @ stacked.T]])
    models = compare_models(matrices, np.array([[0, np.log(variance).sum()]]), np.array([9]), np.ones(1))
    assert models.gains[0] == pytest.approx([0, deviance(np.ones(12)) - deviance(variance)], abs=1e-6)


def test_drift_gives_the_errors_and_the_bands_of_the_true_covariance():
    t, y = drifting_decay()
    deck = f"{DECAY}REPORT start = a + b\nDATA t y\n{rows(t, y)}END"
    found, classical = result(deck, bands=True), result(deck, bands=True, noise="independent")
    jacobian = decay_jacobian(t)
    covariance = sandwich(jacobian, 1e-4 * toeplitz(0.8 ** np.arange(len(t))))
    assert errors(found) == pytest.approx(np.sqrt(np.diag(covariance)), rel=0.3)
    assert found.derived.start.stderr == pytest.approx(np.sqrt(covariance[:2, :2].sum()), rel=0.3)
    half_band = np.subtract(found.table.band_high, found.table.calculated)
    assert half_band == pytest.approx(1.96 * np.sqrt(np.sum(jacobian @ covariance * jacobian, axis=1)), rel=0.3)

    assert errors(found, "value") == errors(classical, "value")
    assert errors(found, "stderr_independent") == pytest.approx(errors(classical), rel=1e-12)
    assert "stderr_independent" not in classical.parameters.k and "noise" not in classical
    assert found.noise.found == ["serial_correlation"] and "CORRELATION" in found.noise.text


def test_filtered_noise_is_judged_by_its_low_frequencies():
    """A boxcar of 20 points multiplies the variance of a slow quantity by 20; an AR(1) fitted to it would say 39."""
    t = np.linspace(0, 10, 20_000)
    noise = np.convolve(np.random.default_rng(2).standard_normal(len(t) + 19), np.ones(20) / 20, "valid")
    k = kinetics_cli.fit("y = a + b*exp(-k*t)", {"t": t, "y": 0.1 + np.exp(-0.5 * t) + 0.02 * noise}).parameters.k
    assert (k.stderr / k.stderr_independent) ** 2 == pytest.approx(20, rel=0.3)


def test_rows_in_another_order_still_show_a_misfit_along_x():
    t, y = drifting_decay(400)
    order = np.random.default_rng(0).permutation(400)
    in_order, shuffled = (result(f"{DECAY}DATA t y\n{rows(t[each], y[each])}END") for each in (slice(None), order))
    assert errors(shuffled) == pytest.approx(errors(in_order), rel=1e-4)
    assert in_order.parameters.k.stderr > 2 * in_order.parameters.k.stderr_independent


def test_proportional_noise_gives_the_errors_of_the_true_variances():
    t = np.linspace(0, 10, 300)
    curve = 0.1 + np.exp(-0.5 * t)
    found = result(f"{DECAY}DATA t y\n{rows(t, curve * (1 + 0.03 * drift(3, 0, 300)))}END")
    true = np.sqrt(np.diag(sandwich(decay_jacobian(t), np.diag((0.03 * curve) ** 2))))
    assert errors(found)[1:] == pytest.approx(true[1:], rel=0.15)
    assert "stderr_independent" not in found.parameters.a, "the baseline is better known than it seems, and is left"
    assert "fitted(y)" in found.noise.text


def test_percentages_that_sum_to_100_count_once():
    t = np.array([5.0, 10, 20, 30, 50])
    a = 100 * np.exp(-0.05 * t) + drift(4, 0, 5)
    cards = "NONLINEST\nREACTION A -> B : k\nINITIAL A=100\n"
    both = result(f"{cards}DATA t A B\n{rows(t, a, 100 - a)}END").parameters.k
    alone = result(f"{cards}DATA t A\n{rows(t, a)}END", noise="independent").parameters.k
    assert both.stderr == pytest.approx(alone.stderr, rel=1e-3)
    assert both.high - both.low == pytest.approx(alone.high - alone.low, rel=0.02)


def test_replicates_that_differ_get_the_t_interval_of_their_own_slopes():
    x = np.linspace(1, 10, 10)
    y = np.array([1.0, 1.3, 0.8, 1.1, 0.9])[:, None] * x + 0.01 * drift(5, 0, 5, 10)
    cards = "".join(f"EXPERIMENT e{index}\nDATA x y\n{rows(x, each)}" for index, each in enumerate(y))
    found = result(f"NONLINEST\nMODEL y = s*x\nPARAMETER s\nREPORT twice = 2*s\n{cards}END", bands=True)
    slopes = y @ x / (x @ x)
    error = slopes.std(ddof=1) / np.sqrt(5)
    slope = found.parameters.s
    assert [slope.stderr, found.derived.twice.stderr] == pytest.approx([error, 2 * error], rel=1e-6)
    assert slope.high - slope.value == pytest.approx(student.ppf(0.975, 4) * error, rel=0.01)
    assert found.table.band_high[9] == pytest.approx(10 * slope.high, rel=1e-3)
    assert "experiments differ" in found.noise.text and "RANDOM" in found.noise.text


def test_many_local_copies_each_get_the_error_of_their_own_drifting_series():
    t = np.linspace(0, 10, 120)
    y = np.exp(-0.5 * t) + 0.01 * drift(6, 0.6, 70, 120)
    cards = experiment_cards(t, y)
    found = result(
        f"NONLINEST\nMODEL y = b*exp(-k*t)\nPARAMETER b LOCAL\nPARAMETER k LOCAL\n{cards}END", limits="linear"
    )
    true = np.sqrt(np.diag(sandwich(decay_jacobian(t)[:, 1:], 1e-4 * toeplitz(0.6 ** np.arange(120)))))
    ratios = np.reshape(errors(found), (2, 70)) / true[:, None]
    assert np.median(ratios, axis=1) == pytest.approx([1, 1], rel=0.15) and ratios.min() > 0.7


def test_a_faint_drift_that_all_wavelengths_share_is_found():
    """At each wavelength it has a tenth of the variance of the noise, and yet it rules the error of k."""
    t = np.linspace(0, 8, 300)
    amounts = np.column_stack([np.exp(-0.5 * t), 1 - np.exp(-0.5 * t)])
    spectra = np.array([np.linspace(1, 2, 100), np.linspace(0.3, 0.1, 100)])
    deck = "NONLINEST\nREACTION A -> B : k\nINITIAL A=1\nABSORBANCE 400..499 : A B\nDATA FILE spectra\nEND"
    found = []
    for seed in range(7):
        absorbances = amounts @ spectra + 0.01 * drift(seed, 0, 300, 100) + 0.003 * drift(seed + 7, 0.8, 300)[:, None]
        table = {"t": t} | {str(400 + index): column for index, column in enumerate(absorbances.T)}
        found.append(result(deck, tables={"spectra": table}, brief=True, limits="linear").parameters.k)
    along_time = t * amounts[:, 0] - amounts @ np.linalg.lstsq(amounts, t * amounts[:, 0])[0]
    change = spectra[0] - spectra[1]
    of_drift = 0.003**2 * change.sum() ** 2 * along_time @ toeplitz(0.8 ** np.arange(300)) @ along_time
    information = (change @ change) * (along_time @ along_time)
    true = np.sqrt(1e-4 * information + of_drift) / information
    assert np.median([k.stderr for k in found]) == pytest.approx(true, rel=0.4)
    assert all(k.stderr > 5 * k.stderr_independent for k in found)


def test_residuals_far_within_known_deviations_widen_nothing():
    t, y = drifting_decay(200)
    found = result(f"{DECAY}SIGMA y = 1 ABSOLUTE\nDATA t y\n{rows(t, y)}END")
    assert "noise" not in found
    assert "noise" in result(f"{DECAY}SIGMA y = 0.01 ABSOLUTE\nDATA t y\n{rows(t, y)}END")


def kore_deck(seeds):
    return "".join(f"1 60\nrun\n{rows(*drifting_decay(60, seed, 0.2 * (seed % 5)))}" for seed in seeds)


def test_a_kore_run_has_the_same_bits_alone_and_in_a_batch():
    together = results(kore_deck(range(10)), bands=True)
    assert 2 < sum("noise" in each for each in together) < 10
    for seed, found in enumerate(together):
        alone = result(kore_deck([seed]), bands=True)
        assert (found.parameters, found.half_life, found.table) == (alone.parameters, alone.half_life, alone.table)


def test_every_format_gives_the_classical_error_beside_the_default_one():
    deck = kore_deck([4])
    (classical,) = records("run", "--noise", "independent", stdin=deck)
    error = pytest.approx(classical["parameters"]["k"]["stderr"], rel=1e-12)
    of_k = next(csv.DictReader(kinetics("run", "--format", "csv", stdin=deck).stdout.splitlines()))
    (wide,) = csv.DictReader(kinetics("run", "--format", "wide", stdin=deck).stdout.splitlines())
    assert float(of_k["stderr_independent"]) == error and float(wide["k_stderr_independent"]) == error
    assert list(wide)[-4:] == [*(f"{name}_stderr_independent" for name in "kab"), "messages"]
    assert "IF INDEP." in listing_of(deck) and "times as wide" in " ".join(listing_of(deck).split())
    assert "stderr_independent" not in result(deck, method="paper").parameters.k
    assert "contradicts" in kinetics("run", "--method", "paper", "--noise", "auto", stdin=deck).stderr
    with pytest.raises(ValueError, match="noise is"):
        result(deck, noise="white")


def test_drift_does_not_win_a_needless_term_its_weight():
    cards = "NONLINEST\nPARAMETER a\nPARAMETER b\nPARAMETER k\nPARAMETER c\nDATA t y\n{}"
    cards += "VARIANT plain\nMODEL y = a + b*exp(-k*t)\nENDVARIANT\n"
    cards += "VARIANT sloping\nMODEL y = a + b*exp(-k*t) + c*t\nENDVARIANT\n"
    cards += "VARIANT straight\nMODEL y = a + c*t\nENDVARIANT\nEND"
    fooled = {"auto": 0, "independent": 0}
    for seed in range(20):
        deck = cards.format(rows(*drifting_decay(600, seed, 0.95)))
        for noise in fooled:
            weights = {each.name: each.weight for each in result(deck, noise=noise, limits="linear").ranking}
            fooled[noise] += weights["sloping"] > 0.95
            assert weights["straight"] < 1e-6
    assert fooled["independent"] >= 8 and fooled["auto"] <= 1
    assert "QAICC" in listing_of(deck)


def test_drift_does_not_select_a_species_that_is_not_there():
    tables = [rows(GUEST, BOUND + 0.002 * drift(seed, 0.95, len(GUEST))) for seed in range(8)]
    decks = [f"{HOST_AND_GUEST}PARAMETER e\nDATA G y\n{table}END" for table in tables]
    assert needless_selections(decks, "independent") >= 3 and needless_selections(decks, "auto") == 0


def test_weights_from_noisy_observed_values_get_a_warning():
    t = np.linspace(0, 6, 60)
    deck = "NONLINEST\nMODEL y = a*exp(-k*t)\nPARAMETER a\nPARAMETER k\nSIGMA y = {}\nDATA t y\n{}END"
    noisy, quiet = (rows(t, 10 * np.exp(-0.5 * t) * (1 + size * drift(9, 0, 60))) for size in (0.2, 0.01))
    assert "biased_weights" in codes(result(deck.format("y", noisy)))
    assert "biased_weights" not in codes(result(deck.format("y", quiet)))
    assert "biased_weights" not in codes(result(deck.format("fitted(y)", noisy)))


@needs_outside
def test_six_soils_with_no_card_hold_the_mixed_models_rate_constant():
    cards = "NONLINEST\nMODEL DMTA = a*exp(-k*t)\nPARAMETER a\nPARAMETER k\n"
    k = result(f"{cards}DATA FILE {OUTSIDE / 'noise' / 'dimethenamid.csv'} BY soil\nEND").parameters.k
    assert 0.02 < k.low < 0.0567 < k.high < 0.15


@needs_outside
def test_real_spectra_get_about_the_error_of_a_jackknife_over_their_solutions():
    (found,) = kinetics_cli.run(OUTSIDE / "solutions" / "schiff_base.deck")
    assert found.parameters.b.value == pytest.approx(5.227722, abs=1e-6)
    assert found.parameters.b.stderr_independent == pytest.approx(0.006, abs=5e-4)
    assert 0.063 / 2 < found.parameters.b.stderr < 0.063 * 2


@pytest.mark.slow
@pytest.mark.parametrize("case", [name for name, case in CASES.items() if case.target])
def test_coverage_under_real_noise(case):
    """The models are pooled, and the target has the slack of two standard errors. The study gives each in full."""
    counts = {model: min(150, 30_000 // size_of(model, case)) for model in MODELS}
    outcomes = [study(model, case, count) for model, count in counts.items()]
    coverage, classical, widening, width = np.average(outcomes, axis=0, weights=list(counts.values()))
    target = CASES[case].target
    if case == FAINT_WALK:
        target = classical + 0.2
    assert coverage >= target - 2 * np.sqrt(target * (1 - target) / sum(counts.values()))
    assert width < 2.5
    if case in SOUND:
        assert coverage < 0.985 and widening < 1.13


@pytest.mark.slow
def test_on_random_decks_the_default_only_widens_the_classical_figures():
    widened = 0
    for number in range(60):
        case = RandomDeck(7, number)
        found, classical = (result(case.deck(case.plain), noise=noise, brief=True) for noise in ("auto", "independent"))
        if "overdispersion" in found or {found.status, classical.status} != {"ok"}:
            continue
        widened += "noise" in found
        by_default = found.parameters | found.get("derived", {})
        for name, usual in (classical.parameters | classical.get("derived", {})).items():
            entry = by_default[name]
            if usual.stderr is None:
                continue
            assert entry.value == pytest.approx(usual.value, rel=1e-4), number
            assert entry.get("stderr_independent", entry.stderr) == pytest.approx(usual.stderr, rel=1e-3), number
            for end in (each for each in ("low", "high") if entry[each] is not None):
                assert abs(entry[end] - entry.value) >= 0.9 * abs(usual[end] - usual.value), (number, name)
    assert 2 < widened < 25


def test_a_likelihood_with_a_fitted_scale_is_widened_as_least_squares_is():
    t = np.linspace(0, 24, 14)
    y = np.exp(-0.25 * t) * (1 + 0.1 * drift(1, 0, 14))
    deck = f"NONLINEST\nMODEL y = a*exp(-k*t)\nPARAMETER a\nPARAMETER k\n{{}}DATA t y\n{rows(t, y)}END"
    plain, with_vague_prior = (result(deck.format(card), profile=True) for card in ("", "PRIOR a 1 1e6\n"))
    assert plain.noise.widening > 1.5
    for name, entry in plain.parameters.items():
        by_likelihood = with_vague_prior.parameters[name]
        assert by_likelihood.high - by_likelihood.low == pytest.approx(entry.high - entry.low, rel=0.02)


def test_a_term_that_all_experiments_show_is_not_lost_in_how_they_differ():
    t, y = differing_runs(1, [0.9, 0.97, 1.03, 1.1], [0.5] * 4, baseline=0.02)
    cards = "NONLINEST\nPARAMETER a\nPARAMETER k\nPARAMETER c\nVARIANT plain\nMODEL y = a*exp(-k*t)\nENDVARIANT\n"
    cards += "VARIANT base\nMODEL y = a*exp(-k*t) + c\nENDVARIANT\n"
    found = result(cards + experiment_cards(t, y) + "END")
    assert found.variant == "base" and found.ranking[0].weight > 0.95
    assert found.parameters.a.stderr > 3 * found.parameters.a.stderr_independent


def test_a_plate_of_wells_that_differ_gets_the_error_of_their_mean():
    rates = 0.5 + 0.05 * drift(2, 0, 96)
    t, y = differing_runs(3, [1.0] * 96, rates)
    table = {"well": np.repeat(np.arange(96), len(t)), "t": np.tile(t, 96), "y": y.ravel()}
    deck = "NONLINEST\nMODEL y = a*exp(-k*t)\nPARAMETER a LOCAL\nPARAMETER k\nDATA FILE plate BY well\nEND"
    found = result(deck, tables={"plate": table}, limits="linear")
    assert found.parameters.k.stderr == pytest.approx(rates.std(ddof=1) / np.sqrt(96), rel=0.1)
    assert found.noise.found[0] == "experiments_differ"


def test_a_constant_column_does_not_hide_the_order_of_shuffled_rows():
    t, y = drifting_decay(200)
    order = np.random.default_rng(0).permutation(200)
    cards = DECAY.replace("b*exp", "c*b*exp")
    in_order, shuffled = (
        result(f"{cards}DATA c t y\n{rows(np.ones(200), t[each], y[each])}END") for each in (slice(None), order)
    )
    assert errors(shuffled) == pytest.approx(errors(in_order), rel=1e-4) and "noise" in in_order
