#include "rapid_equilibria.h"

static const int MAX_RAPID_ITERATIONS = 300; // of either kind of step; a start from the last solution takes few
static const double MIN_TOTAL = 1e-60; // stands for a total of zero or less; the tape goes on from there in a line
static const double MAX_NEWTON_RESIDUAL = 1.0; // in the logarithm: a balance that is farther out is corrected by itself
static const double MAX_DESCENT_STEP = 1.5; // in the logarithm of any species: up to this, Newton's step must descend
static const double RAPID_STEP_TOLERANCE = 1e-8; // the tape takes one more Newton step, which squares this
static const double RAPID_RESIDUAL_TOLERANCE = 4 * DBL_EPSILON; // a balance that is met so well cannot be improved

// Returns the power of a free component in one species.
static double power_of(const RateRegisters *rates, Count species, Count component) {
    return rates->powers[species * rates->n_components + component];
}

// Returns the total of a component. It may be negative only if some species lacks the component, as OH- lacks H+.
static double component_total(const RateRegisters *rates, Row *registers, Count component, int point) {
    double total = registers[rates->totals[component]][point];
    for (Count species = 0; species < rates->n_bound; species++) {
        if (power_of(rates, species, component) < 0)
            return total;
    }
    return larger(total, MIN_TOTAL);
}

// Works out the concentrations and both sides of every balance. Returns the balance that is farthest out.
static Count evaluate_balances(const RateRegisters *rates, const IntegratorWorkspace *work, int point) {
    for (Count species = 0; species < rates->n_bound; species++) {
        double log_amount = work->log_betas[species];
        for (Count component = 0; component < rates->n_components; component++)
            log_amount += power_of(rates, species, component) * work->log_free[component];
        work->bound_amounts[species] = exp(smaller(log_amount, MAX_LOG_AMOUNT));
    }

    Count worst = 0;
    double worst_ratio = 0.0;
    for (Count component = 0; component < rates->n_components; component++) {
        double total = component_total(rates, work->registers, component, point);
        double positive = larger(-total, 0.0);
        double negative = larger(total, 0.0);
        for (Count species = 0; species < rates->n_bound; species++) {
            double term = power_of(rates, species, component) * work->bound_amounts[species];
            positive += larger(term, 0.0);
            negative += larger(-term, 0.0);
        }
        work->positive_sides[component] = positive;
        work->negative_sides[component] = negative;
        double ratio = larger(positive / negative, negative / positive);
        if (!(ratio <= worst_ratio)) {
            worst = component;
            worst_ratio = ratio;
        }
    }
    return worst;
}

// Forms the Jacobian of the balances by the logarithms, and inverts it in place by Gauss-Jordan elimination. It is the
// Hessian of the convex function, and so is positive definite and needs no pivoting.
static void invert_hessian(const RateRegisters *rates, const IntegratorWorkspace *work) {
    double *matrix = work->inverse_hessian;
    Count count = rates->n_components;
    for (Count row = 0; row < count; row++) {
        for (Count column = 0; column < count; column++) {
            double sum = 0.0;
            for (Count species = 0; species < rates->n_bound; species++) {
                double weight = power_of(rates, species, row) * power_of(rates, species, column);
                sum += weight * work->bound_amounts[species];
            }
            matrix[row * count + column] = sum;
        }
    }

    for (Count pivot = 0; pivot < count; pivot++) {
        double *pivot_row = matrix + pivot * count;
        double rounding = DBL_EPSILON * work->positive_sides[pivot];
        double reciprocal = 1 / larger(pivot_row[pivot], rounding);
        pivot_row[pivot] = 1.0;
        for (Count column = 0; column < count; column++)
            pivot_row[column] *= reciprocal;
        for (Count row = 0; row < count; row++) {
            if (row == pivot)
                continue;
            double *other_row = matrix + row * count;
            double multiple = other_row[pivot];
            other_row[pivot] = 0.0;
            for (Count column = 0; column < count; column++)
                other_row[column] -= multiple * pivot_row[column];
        }
    }
}

// Puts Newton's step in the workspace. Returns the most that it would change the logarithm of any species.
static double find_newton_step(const RateRegisters *rates, const IntegratorWorkspace *work) {
    Count count = rates->n_components;
    for (Count row = 0; row < count; row++) {
        double step = 0.0;
        for (Count column = 0; column < count; column++) {
            double shortfall = work->negative_sides[column] - work->positive_sides[column];
            step += work->inverse_hessian[row * count + column] * shortfall;
        }
        work->newton_step[row] = step;
    }

    double largest_change = 0.0;
    for (Count species = 0; species < rates->n_bound; species++) {
        double change = 0.0;
        for (Count component = 0; component < count; component++)
            change += power_of(rates, species, component) * work->newton_step[component];
        largest_change = larger(largest_change, fabs(change));
    }
    return largest_change;
}

// Moves one component alone. The range of its powers bounds the residual's derivative, so this cannot overshoot.
static void correct_component(const RateRegisters *rates, const IntegratorWorkspace *work, Count component,
                              double residual) {
    double highest = 0.0;
    double lowest = 0.0;
    for (Count species = 0; species < rates->n_bound; species++) {
        highest = larger(highest, power_of(rates, species, component));
        lowest = smaller(lowest, power_of(rates, species, component));
    }
    double clipped = smaller(larger(residual, -MAX_LOG_AMOUNT), MAX_LOG_AMOUNT);
    work->log_free[component] -= clipped / (highest - lowest);
}

// Improves the free components until the balances are met. Returns whether they are.
static bool improve_components(const RateRegisters *rates, const IntegratorWorkspace *work, int point) {
    for (int iteration = 0; iteration < MAX_RAPID_ITERATIONS; iteration++) {
        Count worst = evaluate_balances(rates, work, point);
        double residual = log(work->positive_sides[worst] / work->negative_sides[worst]);
        if (isnan(residual))
            return false;
        if (fabs(residual) > MAX_NEWTON_RESIDUAL) {
            correct_component(rates, work, worst, residual);
            continue;
        }

        invert_hessian(rates, work);
        double change = find_newton_step(rates, work);
        if (change <= RAPID_STEP_TOLERANCE || fabs(residual) <= RAPID_RESIDUAL_TOLERANCE)
            return true;
        double damping = smaller(1.0, MAX_DESCENT_STEP / change);
        for (Count component = 0; component < rates->n_components; component++)
            work->log_free[component] += work->newton_step[component] * damping;
    }
    return false;
}

void forget_equilibria(const IntegratorWorkspace *work) {
    for (Count component = 0; component < work->n_components; component++)
        work->log_free[component] = NAN;
}

void solve_rapid_equilibria(const RateRegisters *rates, const IntegratorWorkspace *work, int point) {
    Row *registers = work->registers;
    Count count = rates->n_components;
    for (Count species = 0; species < rates->n_bound; species++)
        work->log_betas[species] = log(registers[rates->betas[species]][point]);
    for (Count component = 0; component < count; component++) {
        if (!isfinite(work->log_free[component])) {
            double total = component_total(rates, registers, component, point);
            work->log_free[component] = log(fabs(total) + MIN_TOTAL);
        }
    }

    if (!improve_components(rates, work, point))
        forget_equilibria(work);
    for (Count row = 0; row < count; row++) {
        double free_amount = exp(work->log_free[row]);
        registers[rates->free[row]][point] = free_amount;
        for (Count column = 0; column < count; column++) {
            Count cell = row * count + column;
            registers[rates->free_jacobian[cell]][point] = free_amount * work->inverse_hessian[cell];
        }
    }
}
