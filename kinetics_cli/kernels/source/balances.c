// Newton's method on the logarithms of the mass balances, for ideal solutions with no solids.
//
// This is the method of models/equilibria/newton.py, for one mixture after another. Each starts from the one before it
// in its lane. A mixture that is at all awkward is marked as failed, and left to the NumPy code, which is slower and
// copes with everything.
#include "balance_sensitivities.h"
#include "basis.h"
#include "gauss_jordan.h"

static const int MAX_COMPILED_NEWTON_STEPS = 40; // a mixture that needs more is left to the NumPy code
// In a logarithm, between mixtures: a greater change is a jump, which will not be repeated.
static const double MAX_EXTRAPOLATED_CHANGE = 0.5;
static const Count MIXTURES_PER_CALL = 5000; // then the kernel returns, so that signals and the clock are heeded

static void update_amounts(const BalanceWorkspace *work) {
    for (Count species = 0; species < work->n_species; species++)
        work->amounts[species] = exp(work->logs[species]);
}

// Sets up the equations for Newton's step. Returns the largest residual, or NaN if a side is out of range. The residual
// of a balance is the logarithm of its positive side over its negative side.
static double linearise_balances(const BalanceWorkspace *work) {
    Count size = work->n_balances;
    double worst = 0.0;
    update_amounts(work);
    for (Count row = 0; row < size; row++) {
        const double *powers = unit_row(work, row);
        double positive = larger(-work->totals[row], 0.0);
        double negative = larger(work->totals[row], 0.0);
        for (Count species = 0; species < work->n_species; species++) {
            double term = powers[species] * work->amounts[species];
            positive += larger(term, 0.0);
            negative += larger(-term, 0.0);
        }
        if (!(smaller(positive, negative) > exp(-MAX_LOG_AMOUNT) && positive + negative < exp(MAX_LOG_AMOUNT)))
            return NAN;
        work->residuals[row] = log(positive / negative);
        work->newton_step[row] = -work->residuals[row];
        worst = larger(worst, fabs(work->residuals[row]));

        for (Count other = 0; other < size; other++) {
            const double *other_powers = unit_row(work, other);
            double from_positive = 0.0;
            double from_negative = 0.0;
            for (Count species = 0; species < work->n_species; species++) {
                double term = powers[species] * work->amounts[species];
                from_positive += larger(term, 0.0) * other_powers[species];
                from_negative += smaller(term, 0.0) * other_powers[species];
            }
            work->jacobian[row * size + other] = from_positive / positive + from_negative / negative;
        }
        work->diagonal[row] = work->jacobian[row * size + row];
    }
    return worst;
}

// Iterates until the balances are met. Returns whether they are.
static bool meet_balances(const BalanceWorkspace *work) {
    for (int iteration = 0; iteration < MAX_COMPILED_NEWTON_STEPS; iteration++) {
        if (!update_basis(work))
            return false;
        double worst = linearise_balances(work);
        if (!isfinite(worst))
            return false;
        solve_linear(work->jacobian, work->newton_step, work->n_balances, 1);

        bool is_trusted = true;
        for (Count row = 0; row < work->n_balances; row++)
            is_trusted &= fabs(work->newton_step[row]) <= MAX_STEP_PER_RESIDUAL * worst + 1;
        for (Count row = 0; row < work->n_balances; row++) {
            double step = work->newton_step[row];
            if (!is_trusted)
                step = -work->residuals[row] / larger(work->diagonal[row], MIN_JACOBIAN_DIAGONAL);
            move_basis_species(work, row, step);
        }
        if (worst <= BALANCE_TOLERANCE)
            return true;
    }
    return false;
}

// Loads the `coefficients` (coefficients, W) of a mixture, and gives it logarithms that obey mass action. Returns false
// if its totals cannot be trusted.
static bool load_mixture(const BalanceSystem *system, const BalanceWorkspace *work, const double *coefficients,
                         Count width) {
    for (Count species = 0; species < work->n_species; species++) {
        double made_up = coefficients[system->initial_amounts[species] * width];
        work->initial_amounts[species] = made_up * system->is_amount[species];
        const double *powers = system->particular + species * system->n_log_constants;
        double log_amount = 0.0;
        for (Count constant = 0; constant < system->n_log_constants; constant++)
            log_amount += powers[constant] * coefficients[system->log_constants[constant] * width];
        work->logs[species] = log_amount;
    }
    return normalise_balances(work);
}

// Lowers the basis species of a balance that has no negative term, if the guess puts some term far above its total.
// Polynuclear species can be guessed many decades too high, and Newton's method then has a singular Jacobian.
static void lower_to_total(const BalanceWorkspace *work, Count row) {
    const double *powers = unit_row(work, row);
    double largest_excess = 0.0;
    double lowering = 0.0;
    if (!(work->totals[row] > 0))
        return;
    for (Count species = 0; species < work->n_species; species++) {
        if (powers[species] < 0)
            return;
        if (powers[species] == 0)
            continue;
        double excess = work->logs[species] + log(powers[species] / work->totals[row]);
        largest_excess = larger(largest_excess, excess);
        lowering = larger(lowering, excess / powers[species]);
    }
    if (largest_excess > MAX_GUESSED_EXCESS)
        move_basis_species(work, row, -lowering);
}

// Solves a mixture from the system's own basis, with a guess from the totals. Returns whether that succeeded.
static bool solve_from_cold(const BalanceSystem *system, const BalanceWorkspace *work, const double *coefficients,
                            Count width) {
    for (Count row = 0; row < work->n_balances; row++)
        work->basis[row] = system->basis[row];
    for (Count cell = 0; cell < work->n_balances * work->n_species; cell++)
        work->rows[cell] = system->rows[cell];
    for (Count species = 0; species < work->n_species; species++)
        work->previous_logs[species] = NAN;
    if (!load_mixture(system, work, coefficients, width))
        return false;

    for (Count row = 0; row < work->n_balances; row++) {
        double magnitude = 0.0;
        for (Count species = 0; species < work->n_species; species++)
            magnitude += fabs(unit_row(work, row)[species] * work->initial_amounts[species]);
        double guess = magnitude > 0 ? INITIAL_SHARE_OF_TOTAL * magnitude : INITIAL_TRACE_AMOUNT;
        move_basis_species(work, row, log(guess) - work->logs[work->basis[row]]);
    }
    for (Count row = 0; row < work->n_balances; row++)
        lower_to_total(work, row);
    return meet_balances(work);
}

// Solves a mixture in the basis of the one before, with a guess that is extrapolated from the last two.
static bool solve_from_warm(const BalanceSystem *system, const BalanceWorkspace *work, const double *coefficients,
                            Count width) {
    double *extrapolated = work->residuals; // which are not needed yet
    for (Count row = 0; row < work->n_balances; row++) {
        double last = work->logs[work->basis[row]];
        double trend = last - work->previous_logs[work->basis[row]];
        extrapolated[row] = fabs(trend) < MAX_EXTRAPOLATED_CHANGE ? last + trend : last;
    }
    for (Count species = 0; species < work->n_species; species++)
        work->previous_logs[species] = work->logs[species];
    if (!load_mixture(system, work, coefficients, width))
        return false;

    for (Count row = 0; row < work->n_balances; row++)
        move_basis_species(work, row, extrapolated[row] - work->logs[work->basis[row]]);
    return meet_balances(work);
}

// The kernel that solves a batch of mixtures. Each call solves a limited number, from where the last ended.
bool equilibrate(const BalanceSystem *system, const MixtureBatch *batch, const BalanceWorkspace *work) {
    Count width = batch->width;
    Count end = smaller_count(*batch->done + MIXTURES_PER_CALL, batch->n_chosen);
    for (Count turn = *batch->done; turn < end; turn++) {
        Count mixture = batch->chosen[turn];
        const double *coefficients = batch->coefficients + mixture * batch->n_coefficients * width;
        double *states = batch->states + mixture * batch->n_symbols * width;

        bool can_start_warm = turn > 0 && !batch->opens_lane[turn] && !batch->failed[turn - 1];
        bool solved = can_start_warm && solve_from_warm(system, work, coefficients, width);
        if (!solved)
            solved = solve_from_cold(system, work, coefficients, width);
        batch->failed[turn] = !solved;
        if (!solved)
            continue;

        update_amounts(work);
        for (Count species = 0; species < work->n_species; species++)
            states[system->species[species] * width] = work->amounts[species];
        if (width > 1)
            write_balance_sensitivities(system, work, coefficients, states, width);
    }
    *batch->done = end;
    return end == batch->n_chosen;
}
