// Merson's explicit Runge-Kutta method (1957), with the cautious step control of Barnes (FEBS Letters 2, S63, 1969).
//
// A step whose error is too large is halved. The step is doubled only after several in a row would have allowed that.
#include "rapid_equilibria.h"
#include "rates.h"

static const double MERSON_FIRST_STEP = 1.0 / 64; // of the span
static const double MAX_ERROR_TO_DOUBLE = 1.0 / 32; // of the error allowed, since the estimate is of fifth order
static const int STEPS_BEFORE_DOUBLING = 3; // so many in a row must have an error as small as that
static const Count MAX_MERSON_STEPS = 20000; // beyond those that the times wanted call for
static const double MIN_MERSON_STEP = 1e-14; // of the last time: a lane that needs a shorter step has failed
static const double MERSON_TRACE_SHARE = 1e-3; // of the largest amount: less is not followed to a share of itself

enum { MERSON_STAGES = 5 };
static const double MERSON_NODES[MERSON_STAGES] = {0, 1.0 / 3, 1.0 / 3, 0.5, 1};

// The Butcher tableau times three. Each row is padded with zeros to a SIMD vector.
static const Row MERSON_STAGE_WEIGHTS[MERSON_STAGES] = {
    {0},
    {1},
    {0.5, 0.5},
    {0.375, 0, 1.125},
    {1.5, 0, -4.5, 6},
};
static const Row MERSON_SOLUTION_WEIGHTS = {0.5, 0, 0, 2, 0.5};
static const Row MERSON_ERROR_WEIGHTS = {0.2, 0, -0.9, 0.8, -0.1};

// Evaluates the stages of a step.
static void evaluate_merson_stages(const Tape *tape, const RateRegisters *rates, const MersonBatch *batch,
                                   const IntegratorWorkspace *work, Count lane, double step) {
    const double *state = batch->state + lane * batch->n_species;
    Row *registers = work->registers;
    for (Count species = 0; species < batch->n_species; species++)
        fill(batch->stages[species], 0.0);
    for (int stage = 0; stage < MERSON_STAGES; stage++) {
        for (Count species = 0; species < rates->n_driving; species++) {
            double increment = row_dot(MERSON_STAGE_WEIGHTS[stage], batch->stages[species]);
            fill(registers[rates->species[species]], state[species] + increment);
        }
        fill(registers[rates->time], batch->time[lane] + MERSON_NODES[stage] * step);
        evaluate_right_hand_side(tape, rates, work);
        for (Count species = 0; species < batch->n_species; species++) {
            double change = step / 3 * registers[rates->right_hand_side[species]][0];
            store(batch->stages[species], with_element(load(batch->stages[species]), stage, change));
        }
    }
}

// Returns the estimated error of the step whose stages have been evaluated, over the error allowed.
static double merson_error(const MersonBatch *batch, const IntegratorWorkspace *work, Count lane) {
    const double *state = batch->state + lane * batch->n_species;
    const IntegratorSettings *settings = work->settings;
    double largest = 0.0;
    for (Count species = 0; species < batch->n_species; species++) {
        double size = fabs(state[species] + row_dot(MERSON_SOLUTION_WEIGHTS, batch->stages[species]));
        if (!isfinite(size))
            return INFINITY;
        work->error_scale[species] = larger(size, settings->peak_share * work->peak[species]);
        largest = larger(largest, size);
    }

    double trace = MERSON_TRACE_SHARE * largest * settings->peak_share;
    double error_floor = batch->error_floor[lane] + trace + MIN_ERROR_SCALE;
    double error = 0.0;
    for (Count species = 0; species < batch->n_species; species++) {
        double estimate = fabs(row_dot(MERSON_ERROR_WEIGHTS, batch->stages[species]));
        error = larger(error, estimate / (work->error_scale[species] + error_floor));
    }
    return error / settings->accuracy;
}

// Integrates one lane, landing on each of its stops. Returns whether it reached its end.
static bool march_lane(const Tape *tape, const RateRegisters *rates, const MersonBatch *batch,
                       const IntegratorWorkspace *work, Count lane) {
    Count count = batch->n_species;
    double *state = batch->state + lane * count;
    const double *stops = batch->stops + lane * batch->n_stops;
    double *at_stops = batch->at_stops + lane * batch->n_stops * count;
    double end = batch->end[lane];
    for (Count slot = 0; slot < rates->n_slots; slot++)
        fill(work->registers[rates->slots[slot]], batch->slots[lane * rates->n_slots + slot]);
    for (Count species = 0; species < count; species++)
        work->peak[species] = fabs(state[species]);
    forget_equilibria(work);

    double step = MERSON_FIRST_STEP * (end - batch->time[lane]);
    int accurate_steps = 0; // in a row, not counting those that were cut short to land
    Count next_stop = 0;
    for (Count attempt = 0; attempt < MAX_MERSON_STEPS + batch->n_stops; attempt++) {
        double distance = stops[next_stop] - batch->time[lane];
        bool lands = step >= distance;
        double trial_step = lands ? distance : step;
        evaluate_merson_stages(tape, rates, batch, work, lane, trial_step);
        double error_ratio = merson_error(batch, work, lane);

        if (!(error_ratio < MAX_ERROR_TO_DOUBLE))
            accurate_steps = 0;
        else if (!lands)
            accurate_steps++;
        if (accurate_steps == STEPS_BEFORE_DOUBLING) {
            step = 2 * step;
            accurate_steps = 0;
        }

        if (error_ratio <= 1) {
            for (Count species = 0; species < count; species++) {
                state[species] += row_dot(MERSON_SOLUTION_WEIGHTS, batch->stages[species]);
                work->peak[species] = larger(work->peak[species], fabs(state[species]));
                at_stops[next_stop * count + species] = state[species];
            }
            if (lands) {
                batch->time[lane] = stops[next_stop];
                next_stop++;
            } else {
                batch->time[lane] += trial_step;
            }
        } else {
            step = trial_step / 2;
        }
        if (batch->time[lane] >= end || !(step > MIN_MERSON_STEP * end))
            break;
    }
    return batch->time[lane] >= end;
}

// The kernel that integrates a batch by Merson's method, one lane in each call.
bool march(const Tape *tape, const RateRegisters *rates, const MersonBatch *batch, const IntegratorWorkspace *work) {
    Count lane = work->progress->lane;
    if (lane == batch->n_lanes)
        return true;
    load_constants(tape, work->registers);
    if (!batch->failed[lane] && batch->end[lane] > batch->time[lane])
        batch->failed[lane] = !march_lane(tape, rates, batch, work, lane);
    work->progress->lane++;
    return false;
}
