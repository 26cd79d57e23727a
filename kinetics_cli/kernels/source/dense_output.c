// Dense output: the solution anywhere within a step, from its collocation polynomial.
#include "radau.h"

// Multiplies each element by the distances from the fraction to the nodes of all the other stages.
static Vector times_distances(const Tableau *tableau, Vector weights, double fraction) {
    for (int stage = 0; stage < RADAU_STAGES; stage++)
        weights = multiply(weights, with_element(broadcast(fraction - tableau->nodes[stage]), stage, 1.0));
    return weights;
}

// The first factor is the distance to the node at zero.
Vector lagrange_weights(const Tableau *tableau, double fraction) {
    return times_distances(tableau, scaled(load(tableau->weights), fraction), fraction);
}

// Puts in the active columns of `output` (species, W) the collocation polynomials, at this fraction of the step.
static void interpolate_step(const RadauLane *lane, double fraction, double *output) {
    Vector weights = lagrange_weights(lane->tableau, fraction);
    for (Count place = 0; place < lane->progress->active_count; place++) {
        Count column = lane->work->active_columns[place];
        Row *increments = increments_of(lane, place);
        for (Count species = 0; species < lane->n_species; species++) {
            Count cell = species * lane->width + column;
            output[cell] = lane->state[cell] + vector_sum(multiply(weights, load(increments[species])));
        }
    }
}

// Moves on to the next time that is wanted, and returns whether there is one up to this time from the origin.
static bool is_output_due(const RadauLane *lane, double until) {
    IntegratorProgress *progress = lane->progress;
    while (progress->next_output < lane->n_times && !isfinite(lane->times[progress->next_output]))
        progress->next_output++;
    return progress->next_output < lane->n_times && lane->times[progress->next_output] - progress->origin <= until;
}

void write_outputs_until(const RadauLane *lane, double until) {
    IntegratorProgress *progress = lane->progress;
    Count cells = lane->n_species * lane->width;
    for (; is_output_due(lane, until); progress->next_output++) {
        double elapsed = lane->times[progress->next_output] - progress->origin;
        double fraction = (elapsed - progress->time) / progress->step;
        interpolate_step(lane, fraction, lane->values + progress->next_output * cells);
    }
}

void write_state_until(const RadauLane *lane, double until) {
    IntegratorProgress *progress = lane->progress;
    Count cells = lane->n_species * lane->width;
    for (; is_output_due(lane, until); progress->next_output++)
        memcpy(lane->values + progress->next_output * cells, lane->state, (size_t)cells * sizeof(double));
}

void accept_step(const RadauLane *lane) {
    const IntegratorWorkspace *work = lane->work;
    for (Count place = 0; place < lane->progress->active_count; place++) {
        Count column = work->active_columns[place];
        Row *increments = increments_of(lane, place);
        for (Count species = 0; species < lane->n_species; species++)
            lane->state[species * lane->width + column] += increments[species][LAST_STAGE];
    }
    for (Count species = 0; species < lane->n_species; species++) {
        double at_end = row_dot(lane->tableau->end_derivatives[AT_STEP_END], increments_of(lane, 0)[species]);
        work->derivative[species] = at_end / lane->progress->step;
        work->peak[species] = larger(work->peak[species], fabs(amount_of(lane, species)));
    }
    lane->progress->time += lane->progress->step;
}

// The derivative is the polynomial through its values at the stages, which has no node at zero.
void accept_part_of_step(const RadauLane *lane, double fraction) {
    const IntegratorWorkspace *work = lane->work;
    const Tableau *tableau = lane->tableau;
    interpolate_step(lane, fraction, lane->state);
    Vector weights = times_distances(tableau, multiply(load(tableau->weights), load(tableau->nodes)), fraction);
    LoadedBlock inverse_matrix = load_block(tableau->inverse_matrix);
    for (Count species = 0; species < lane->n_species; species++) {
        Vector at_stages = block_times(&inverse_matrix, increments_of(lane, 0)[species]);
        work->derivative[species] = vector_sum(multiply(weights, at_stages)) / lane->progress->step;
        work->peak[species] = larger(work->peak[species], fabs(amount_of(lane, species)));
    }
}
