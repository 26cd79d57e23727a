// The Radau IIA integrator: step size control, breakpoints and dense output, for one lane after another.
//
// The error that is controlled is that of the step's whole collocation polynomial, since values are read off it
// anywhere. It is estimated from the defect at the start of the step: the polynomial's derivative there, less the true
// one.
#include "radau.h"

#include "rapid_equilibria.h"

static const double RADAU_FIRST_STEP = 0.5; // of the time constant of the fastest species
static const double MAX_GROWTH_PER_STEP = 3.0; // e-folds: collocation damps a fast instability as it does a fast decay
static const double STEP_SAFETY = 0.85; // of the step that the error would just allow

// The factors by which the step changes from one attempt to the next.
static const double MIN_STEP_FACTOR = 0.05;
static const double MAX_STEP_FACTOR = 8.0;
static const double UNCONVERGED_STEP_FACTOR = 0.25; // after Newton's method has failed
static const double LABORIOUS_STEP_FACTOR = 1.5; // the most, after a step that took many factorisations
static const int LABORIOUS_FACTORISATIONS = 4;

static const int ATTEMPTS_PER_BREAKPOINT = 15; // added to a lane's budget, for the few short steps that each calls for
static const double TIME_ROUNDING = 30 * DBL_EPSILON; // the rounding of t, as a step's polynomial magnifies it
// Of the change over a step: past it a pulse is too narrow for its time, and fails.
static const double MAX_TIME_ROUNDING_SHARE = 1e-3;
static const double LANDING_TOLERANCE = 4 * DBL_EPSILON; // a time so near its target has reached it, but for rounding
// Of the time so far: a shorter step that changes nothing says little of a steady state.
static const double MIN_STEADY_STEP = 0.5;

// A lane that needs a shorter step or reaches a larger amount has failed.
static const double MIN_STEP_BY_TIME = 1e-14;
static const double MIN_STEP_BY_SPAN = 1e-60;
static const double MAX_INTEGRATED_AMOUNT = 1e150; // its square is still a number

// The rows of the tableau's `end_derivatives`.
enum { AT_STEP_START, AT_STEP_END };

typedef enum { LANE_RUNNING, LANE_FINISHED, LANE_FAILED } LaneOutcome;

// Evaluates the right-hand side at the state itself: in the last stage at `last_time`, in the others at `time`.
static void evaluate_at_state(const RadauLane *lane, double time, double last_time) {
    const RateRegisters *rates = lane->rates;
    Row *registers = lane->work->registers;
    for (Count species = 0; species < rates->n_driving; species++)
        fill(registers[rates->species[species]], amount_of(lane, species));
    store(registers[rates->time], with_element(broadcast(time), LAST_STAGE, last_time));
    evaluate_right_hand_side(lane->tape, rates, lane->work);
}

// Returns the largest diagonal entry, by size, of the Jacobian that is in the registers.
static double fastest_rate(const RadauLane *lane) {
    double fastest = 0.0;
    for (Count index = 0; index < lane->rates->n_partials; index++) {
        const Index *entry = lane->rates->jacobian[index];
        double partial = lane->work->registers[entry[ENTRY_REGISTER]][0];
        if (entry[ENTRY_ROW] == entry[ENTRY_COLUMN] && isfinite(partial))
            fastest = larger(fastest, fabs(partial));
    }
    return fastest;
}

// Sets the workspace up for a lane, and chooses its first step.
static void start_lane(const RadauLane *lane) {
    const RateRegisters *rates = lane->rates;
    const IntegratorWorkspace *work = lane->work;
    IntegratorProgress *progress = lane->progress;
    for (Count slot = 0; slot < rates->n_slots; slot++)
        fill(work->registers[rates->slots[slot]], lane->slots[slot * lane->width]);
    find_active_columns(lane);
    forget_equilibria(work);
    evaluate_at_state(lane, lane->start, lane->start);
    run_stage(lane->tape, TAPE_STAGE_JACOBIAN, work->registers);

    double largest_derivative = 0.0;
    for (Count species = 0; species < lane->n_species; species++) {
        work->derivative[species] = work->registers[rates->right_hand_side[species]][0];
        work->peak[species] = fabs(amount_of(lane, species));
        largest_derivative = larger(largest_derivative, fabs(work->derivative[species]));
    }

    if (lane->error_floor > 0)
        progress->error_floor = lane->error_floor;
    else
        progress->error_floor = SUPPLY_FLOOR * largest_derivative * lane->time_scale + MIN_ERROR_SCALE;
    progress->time = 0.0;
    progress->end = lane->end - lane->start;
    progress->next_breakpoint = 0;
    progress->free_step = 0.0;
    progress->target = smaller(lane->before[0] - lane->start, progress->end);
    double max_step = smaller(smaller(progress->end / lane->settings->min_steps, lane->time_scale), progress->target);
    progress->step = smaller(RADAU_FIRST_STEP / fastest_rate(lane), max_step);
    progress->attempts_left = lane->settings->max_attempts;
}

// Returns the estimated error of the step over the error allowed. It is infinite if the step is not a number.
static double step_error(const RadauLane *lane) {
    const IntegratorSettings *settings = lane->settings;
    Row *increments = increments_of(lane, 0);
    double step = lane->progress->step;
    double error = 0.0;
    for (Count species = 0; species < lane->n_species; species++) {
        // The derivatives of the polynomial, times the step.
        double at_start = row_dot(lane->tableau->end_derivatives[AT_STEP_START], increments[species]);
        double defect = fabs(lane->work->derivative[species] * step - at_start);
        if (isnan(defect))
            return INFINITY;
        if (settings->time_dependent) {
            // Within a very narrow pulse, no step is short enough to get below the rounding of t.
            double at_end = row_dot(lane->tableau->end_derivatives[AT_STEP_END], increments[species]);
            double rounding = fabs(at_end - at_start) * TIME_ROUNDING * (lane->start + lane->progress->time) / step;
            defect -= smaller(rounding, MAX_TIME_ROUNDING_SHARE * larger(fabs(at_start), fabs(at_end)));
        }
        error = larger(error, defect / lane->work->error_scale[species]);
    }
    return error * (settings->error_constant / settings->accuracy);
}

// Returns the most e-folds by which any species that is present could grow in the step.
static double step_growth(const RadauLane *lane) {
    double growth = 0.0;
    for (Count index = 0; index < lane->rates->n_partials; index++) {
        const Index *entry = lane->rates->jacobian[index];
        Index species = entry[ENTRY_ROW];
        if (species != entry[ENTRY_COLUMN])
            continue;
        const double *increments = increments_of(lane, 0)[species];
        const double *partial = lane->work->registers[entry[ENTRY_REGISTER]];
        for (int stage = 0; stage < RADAU_STAGES; stage++) {
            if (partial[stage] > 0 && amount_of(lane, species) + increments[stage] != 0)
                growth = larger(growth, partial[stage] * lane->progress->step);
        }
    }
    return growth;
}

// Returns how many times as long the step could have been, for its error and for the growth of any species.
static double allowed_step_factor(const RadauLane *lane) {
    double for_error = pow(step_error(lane), -1.0 / (RADAU_STAGES + 1));
    return smaller(for_error, MAX_GROWTH_PER_STEP / step_growth(lane));
}

// Puts in the active columns of `output` (species, W) the collocation polynomials, at this fraction of the step.
static void interpolate_step(const RadauLane *lane, double fraction, double *output) {
    // Lagrange's polynomials for the stages. The first factor is for the node at zero.
    const Tableau *tableau = lane->tableau;
    Vector weights = scaled(load(tableau->weights), fraction);
    for (int stage = 0; stage < RADAU_STAGES; stage++)
        weights = multiply(weights, with_element(broadcast(fraction - tableau->nodes[stage]), stage, 1.0));
    for (Count place = 0; place < lane->progress->active_count; place++) {
        Count column = lane->work->active_columns[place];
        Row *increments = increments_of(lane, place);
        for (Count species = 0; species < lane->n_species; species++) {
            Count cell = species * lane->width + column;
            output[cell] = lane->state[cell] + vector_sum(multiply(weights, load(increments[species])));
        }
    }
}

// Interpolates at the wanted times that lie `within_step`; or else gives the state itself to all that are left.
static void write_outputs(const RadauLane *lane, bool within_step) {
    IntegratorProgress *progress = lane->progress;
    Count cells = lane->n_species * lane->width;
    for (; progress->next_output < lane->n_times; progress->next_output++) {
        double elapsed = lane->times[progress->next_output] - lane->start;
        double *output = lane->values + progress->next_output * cells;
        if (!isfinite(elapsed))
            continue;
        if (!within_step)
            memcpy(output, lane->state, (size_t)cells * sizeof(double));
        else if (elapsed > progress->time + progress->step)
            return;
        else
            interpolate_step(lane, (elapsed - progress->time) / progress->step, output);
    }
}

// Moves the state, its derivative and the time to the end of the step.
static void accept_step(const RadauLane *lane) {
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

// Goes from just before the next breakpoint to just after it, with any jump that the rates make there. The gap is a few
// roundings of the time, or nothing, so the trapezoidal rule is enough.
static void cross_breakpoint(const RadauLane *lane) {
    const IntegratorWorkspace *work = lane->work;
    IntegratorProgress *progress = lane->progress;
    double before = lane->before[progress->next_breakpoint];
    double after = lane->after[progress->next_breakpoint];
    evaluate_at_state(lane, before, after);
    for (Count species = 0; species < lane->n_species; species++) {
        const double *right_hand_side = work->registers[lane->rates->right_hand_side[species]];
        double jump = right_hand_side[LAST_STAGE] - right_hand_side[0];
        lane->state[species * lane->width] += (after - before) * (work->derivative[species] + jump / 2);
        work->derivative[species] += jump;
    }
    progress->time = after - lane->start;
    progress->next_breakpoint++;
    progress->target = smaller(lane->before[progress->next_breakpoint] - lane->start, progress->end);
    progress->attempts_left += ATTEMPTS_PER_BREAKPOINT;
}

// Takes the proposed step, or less if the target is nearer. Returns whether the lane is running or has failed.
static LaneOutcome set_next_step(const RadauLane *lane, double proposed) {
    IntegratorProgress *progress = lane->progress;
    progress->free_step = smaller(proposed, progress->end / lane->settings->min_steps);
    progress->step = smaller(progress->free_step, progress->target - progress->time);
    progress->attempts_left--;
    for (Count species = 0; species < lane->n_species; species++) {
        if (!(lane->work->peak[species] < MAX_INTEGRATED_AMOUNT))
            return LANE_FAILED;
    }
    double min_step = larger(MIN_STEP_BY_TIME * progress->time, MIN_STEP_BY_SPAN * progress->end);
    if (progress->free_step > min_step && progress->step > 0 && progress->attempts_left > 0)
        return LANE_RUNNING;
    return LANE_FAILED;
}

// Tries one step, takes it if its error allows, and chooses the next.
static LaneOutcome attempt_step(const RadauLane *lane) {
    IntegratorProgress *progress = lane->progress;
    double step = progress->step;
    double time_before = progress->time;
    Vector times = multiply_add(load(lane->tableau->nodes), broadcast(step), broadcast(lane->start + time_before));
    store(lane->work->registers[lane->rates->time], times);
    if (!solve_collocation(lane))
        return set_next_step(lane, UNCONVERGED_STEP_FACTOR * step);

    double allowed_factor = allowed_step_factor(lane);
    bool was_laborious = progress->factorisations >= LABORIOUS_FACTORISATIONS;
    double max_factor = was_laborious ? LABORIOUS_STEP_FACTOR : MAX_STEP_FACTOR;
    double proposed = step * smaller(larger(STEP_SAFETY * allowed_factor, MIN_STEP_FACTOR), max_factor);
    if (allowed_factor < 1) // the step is rejected
        return set_next_step(lane, proposed);

    if (progress->active_count > 1)
        solve_sensitivities(lane);
    write_outputs(lane, true);
    accept_step(lane);

    bool on_target = progress->time >= (1 - LANDING_TOLERANCE) * progress->target;
    if (lane->settings->to_steady_state) {
        bool may_be_steady = step >= MIN_STEADY_STEP * time_before && progress->time >= lane->time_scale;
        if (may_be_steady && is_steady(lane))
            return LANE_FINISHED;
    } else if (on_target && progress->target >= progress->end) {
        return LANE_FINISHED;
    }
    if (on_target && progress->target < progress->end) {
        cross_breakpoint(lane);
        proposed = larger(proposed, progress->free_step);
    }
    return set_next_step(lane, proposed);
}

// Points `lane` at the problem of this number in the batch.
static void select_lane(RadauLane *lane, const RadauBatch *batch, Count number) {
    Count cells = batch->n_species * batch->width;
    lane->n_species = batch->n_species;
    lane->width = batch->width;
    lane->n_times = batch->n_times;
    lane->start = batch->start[number];
    lane->end = batch->end[number];
    lane->time_scale = batch->time_scale[number];
    lane->error_floor = batch->error_floor[number];
    lane->slots = batch->slots + number * batch->n_slots * batch->width;
    lane->before = batch->before + number * batch->n_stops;
    lane->after = batch->after + number * batch->n_stops;
    lane->times = batch->times + number * batch->n_times;
    lane->values = batch->values + number * batch->n_times * cells;
    lane->state = batch->state + number * cells;
}

// The kernel that integrates a batch. Each call makes a limited number of attempts, from where the last ended.
bool integrate(const Tape *tape, const RateRegisters *rates, const EliminationPlan *plan, const Tableau *tableau,
               const RadauBatch *batch, const IntegratorWorkspace *work) {
    IntegratorProgress *progress = work->progress;
    RadauLane lane = {.tape = tape, .rates = rates, .plan = plan, .tableau = tableau, .work = work,
                      .settings = work->settings, .progress = progress};
    if (progress->lane == 0 && !progress->started)
        load_constants(tape, work->registers);
    for (Count attempt = 0; attempt < work->settings->attempts_per_call; attempt++) {
        Count number = progress->lane;
        if (number == batch->n_lanes)
            return true;
        select_lane(&lane, batch, number);

        LaneOutcome outcome = LANE_RUNNING;
        if (progress->started) {
            outcome = attempt_step(&lane);
        } else if (batch->failed[number] || !(lane.end > lane.start)) {
            progress->time = 0.0;
            outcome = batch->failed[number] ? LANE_FAILED : LANE_FINISHED;
        } else {
            start_lane(&lane);
        }

        progress->started = outcome == LANE_RUNNING;
        if (outcome != LANE_RUNNING) {
            write_outputs(&lane, false);
            batch->reached[number] = lane.start + progress->time;
            batch->failed[number] = outcome == LANE_FAILED;
            progress->lane++;
            progress->next_output = 0;
        }
    }
    return false;
}
