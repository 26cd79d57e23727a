// The sensitivities of one Radau step: the collocation equations, differentiated by each parameter. They are linear,
// and their matrix is Newton's at the solution.
#include "radau.h"

static const Count MIN_REUSE_ITERATIONS = 4; // sensitivities seldom converge with an old matrix in fewer

// Improves the increments of the sensitivities by one iteration, which is exact if the matrix is new.
static void iterate_sensitivities(const RadauLane *lane, bool from_zero) {
    const RateRegisters *rates = lane->rates;
    Row *registers = lane->work->registers;
    Row *increments = increments_of(lane, 0);
    Row *corrections = corrections_of(lane, 0);
    double step = lane->progress->step;
    Count species = lane->n_species;
    Count width = lane->width;

    // The residuals are gathered in `corrections`.
    for (Count cell = species; cell < width * species; cell++) {
        if (from_zero) {
            fill(increments[cell], 0.0);
            fill(corrections[cell], 0.0);
        } else {
            store(corrections[cell], negate(block_times(lane->tableau->inverse_matrix, increments[cell])));
        }
    }
    for (Count index = 0; index < rates->n_partials; index++) {
        const Index *entry = rates->jacobian[index];
        Vector partial = scaled(load(registers[entry[ENTRY_REGISTER]]), step);
        Count row = entry[ENTRY_ROW];
        Count driver = entry[ENTRY_COLUMN];
        const double *at_start = lane->state + driver * width;
        for (Count column = 1; column < width; column++) {
            Vector at_stages = shifted(load(increments[column * species + driver]), at_start[column]);
            add_product(corrections[column * species + row], partial, at_stages);
        }
    }
    for (Count index = 0; index < rates->n_slot_partials; index++) {
        const Index *entry = rates->slot_jacobian[index];
        Vector partial = scaled(load(registers[entry[ENTRY_REGISTER]]), step);
        Count row = entry[ENTRY_ROW];
        const double *slot = lane->slots + entry[ENTRY_COLUMN] * width;
        for (Count column = 1; column < width; column++) {
            if (slot[column] != 0)
                add_product(corrections[column * species + row], partial, broadcast(slot[column]));
        }
    }

    lu_solve(lane->plan, lane->work->blocks, corrections_of(lane, 1), width - 1);
    for (Count cell = species; cell < width * species; cell++)
        store(increments[cell], add(load(increments[cell]), load(corrections[cell])));
}

// Returns the largest relative change that the last iteration made in the sensitivities to any one parameter.
static double sensitivity_correction_norm(const RadauLane *lane) {
    double largest = 0.0;
    for (Count column = 1; column < lane->width; column++) {
        Row *increments = increments_of(lane, column);
        Row *corrections = corrections_of(lane, column);
        double correction_squares = 0.0;
        double value_squares = 0.0;
        for (Count species = 0; species < lane->n_species; species++) {
            Vector scale = broadcast(lane->work->error_scale[species]);
            double at_start = lane->state[species * lane->width + column];
            Vector correction = divide(load(corrections[species]), scale);
            Vector value = divide(shifted(load(increments[species]), at_start), scale);
            correction_squares += vector_sum(multiply(correction, correction));
            value_squares += vector_sum(multiply(value, value));
        }
        if (!(correction_squares <= largest * value_squares))
            largest = correction_squares / value_squares;
    }
    return sqrt(largest);
}

// Where a factorisation is expensive, iteration with the old matrix is tried first. The matrix of a linear system is
// exact already.
void solve_sensitivities(const RadauLane *lane) {
    const IntegratorSettings *settings = lane->settings;
    evaluate_at_stages(lane);
    run_stage(lane->tape, TAPE_STAGE_JACOBIAN, lane->work->registers);
    run_stage(lane->tape, TAPE_STAGE_SLOT_JACOBIAN, lane->work->registers);

    double parameters = (double)(lane->width - 1);
    Count reuse_iterations = (Count)(settings->factorisation_cost / parameters); // so many cost as much as a new matrix
    if (reuse_iterations < MIN_REUSE_ITERATIONS || settings->linear)
        reuse_iterations = 0;
    double last_norm = 1.0;
    for (Count iteration = 0; iteration <= reuse_iterations; iteration++) {
        if (iteration == reuse_iterations && !settings->linear)
            factorise_newton_matrix(lane);
        iterate_sensitivities(lane, iteration == 0);
        if (0 < iteration && iteration < reuse_iterations) {
            double norm = sensitivity_correction_norm(lane);
            if (norm * norm <= settings->accuracy * last_norm) // the next correction would be within the accuracy
                return;
            last_norm = norm;
        }
    }
}
