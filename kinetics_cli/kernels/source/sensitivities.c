// The sensitivities of one Radau step: the collocation equations, differentiated by each parameter. They are linear,
// and their matrix is Newton's at the solution.
#include "radau.h"

static const Count MIN_REUSE_ITERATIONS = 4; // sensitivities seldom converge with an old matrix in fewer

// Returns whether any of the rows of an array (rows, W) has something in this column.
static bool is_column_used(const double *array, Count rows, Count width, Count column) {
    for (Count row = 0; row < rows; row++) {
        if (array[row * width + column] != 0)
            return true;
    }
    return false;
}

static bool is_column_in_changes(const RadauLane *lane, Count column) {
    const LaneEvents *events = lane->events;
    if (!events)
        return false;
    Count amounts = events->n_changes * lane->n_species;
    return is_column_used(events->change_times, events->n_changes, lane->width, column) ||
           is_column_used(events->factors, amounts, lane->width, column) ||
           is_column_used(events->additions, amounts, lane->width, column);
}

void find_active_columns(const RadauLane *lane) {
    Count count = 0;
    for (Count column = 0; column < lane->width; column++) {
        bool is_in_slots = is_column_used(lane->slots, lane->rates->n_slots, lane->width, column);
        bool is_in_state = is_column_used(lane->state, lane->n_species, lane->width, column);
        if (column == 0 || is_in_slots || is_in_state || is_column_in_changes(lane, column))
            lane->work->active_columns[count++] = (Index)column;
    }
    lane->progress->active_count = count;
}

// Adds to the residuals, which are in the corrections, the change that the sensitivities make in the rates.
static inline void add_species_terms(const RadauLane *lane, bool from_zero) {
    const Index *columns = lane->work->active_columns;
    Count active = lane->progress->active_count;
    Count species = lane->n_species;
    for (Count index = 0; index < lane->rates->n_partials; index++) {
        const Index *entry = lane->rates->jacobian[index];
        Vector partial = scaled(load(lane->work->registers[entry[ENTRY_REGISTER]]), lane->progress->step);
        const double *at_start = lane->state + entry[ENTRY_COLUMN] * lane->width;
        Row *increments = lane->work->increments + entry[ENTRY_COLUMN];
        Row *residuals = lane->work->corrections + entry[ENTRY_ROW];
        for (Count place = 1; place < active; place++) {
            Vector at_stages = broadcast(at_start[columns[place]]);
            if (!from_zero)
                at_stages = add(at_stages, load(increments[place * species]));
            add_product(residuals[place * species], partial, at_stages);
        }
    }
}

// Adds to the residuals the change that the parameters make in the rates through the slots.
static void add_slot_terms(const RadauLane *lane) {
    const Index *columns = lane->work->active_columns;
    Count active = lane->progress->active_count;
    Count species = lane->n_species;
    for (Count index = 0; index < lane->rates->n_slot_partials; index++) {
        const Index *entry = lane->rates->slot_jacobian[index];
        Vector partial = scaled(load(lane->work->registers[entry[ENTRY_REGISTER]]), lane->progress->step);
        const double *slot = lane->slots + entry[ENTRY_COLUMN] * lane->width;
        Row *residuals = lane->work->corrections + entry[ENTRY_ROW];
        for (Count place = 1; place < active; place++) {
            if (slot[columns[place]] != 0)
                add_product(residuals[place * species], partial, broadcast(slot[columns[place]]));
        }
    }
}

// Improves the increments of the sensitivities by one iteration, which is exact if the matrix is new.
static void iterate_sensitivities(const RadauLane *lane, bool from_zero) {
    Row *increments = increments_of(lane, 1);
    Row *corrections = corrections_of(lane, 1);
    Count parameters = lane->progress->active_count - 1;
    Count cells = parameters * lane->n_species;
    LoadedBlock inverse_matrix = load_block(lane->tableau->inverse_matrix);
    for (Count cell = 0; cell < cells; cell++)
        store(corrections[cell], from_zero ? broadcast(0.0) : negate(block_times(&inverse_matrix, increments[cell])));
    add_species_terms(lane, from_zero);
    add_slot_terms(lane);

    lu_solve(lane->plan, lane->work->blocks, corrections, parameters);
    for (Count cell = 0; cell < cells; cell++) {
        Vector correction = load(corrections[cell]);
        store(increments[cell], from_zero ? correction : add(load(increments[cell]), correction));
    }
}

// Returns the largest relative change that the last iteration made in the sensitivities to any one parameter.
static double sensitivity_correction_norm(const RadauLane *lane) {
    double largest = 0.0;
    for (Count place = 1; place < lane->progress->active_count; place++) {
        Count column = lane->work->active_columns[place];
        Row *increments = increments_of(lane, place);
        Row *corrections = corrections_of(lane, place);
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
    run_stages_to(lane, TAPE_STAGE_SLOT_JACOBIAN);

    double parameters = (double)(lane->progress->active_count - 1);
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
