// The Radau IIA integrator: step size control, breakpoints and stops for events, for one lane after another.
//
// The error that is controlled is that of the step's whole collocation polynomial, since values are read off it
// anywhere. It is estimated from the defect at the start of the step: the polynomial's derivative there, less the true
// one.
#include "events.h"

#include "rapid_equilibria.h"

static const double RADAU_FIRST_STEP = 0.5; // of the time constant of the fastest species
static const double MAX_GROWTH_PER_STEP = 3.0; // e-folds: collocation damps a fast instability as it does a fast decay
// Of a species: one that a step changes by less is at rest, held there by others if it would grow by itself.
static const double RESTING_CHANGE = 1e-8;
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

// Where a step may hide something it is halved. The steps after it may only double, or the next would be halved thrice.
static const double CAUTIOUS_STEP_FACTOR = 2.0;
static const int ATTEMPTS_PER_INSTANT = 40; // added to a lane's budget, since the steps start afresh
static const double MAX_INSTANT_SHARE = 1e-3; // of the step: however late it comes, a fast change is no single instant
static const double BLOCKED_STEP = SIMULTANEITY / 8; // of the time: a root may be why so short a step fails

typedef enum { LANE_RUNNING, LANE_FINISHED, LANE_FAILED } LaneOutcome;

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

// Returns the size of a species that is an amount, and zero for another state such as a temperature.
static double size_as_amount(const RadauLane *lane, Count species) {
    return lane->rates->is_amount[species] ? fabs(amount_of(lane, species)) : 0.0;
}

// Returns the floor of the scale of errors that goes with the amounts, as `error_scale` in system.py does, or zero.
static double floor_from_amounts(const RadauLane *lane) {
    double largest = 0.0;
    for (Count species = 0; species < lane->n_species; species++)
        largest = larger(largest, size_as_amount(lane, species));
    double least = largest;
    for (Count species = 0; species < lane->n_species; species++) {
        if (size_as_amount(lane, species) > LEFTOVER_SHARE * largest)
            least = smaller(least, size_as_amount(lane, species));
    }
    return ERROR_FLOOR_SHARE * lane->settings->peak_share * least;
}

static void set_target(const RadauLane *lane) {
    IntegratorProgress *progress = lane->progress;
    double next_stop = lane->before[progress->next_breakpoint];
    if (lane->events)
        next_stop = smaller(next_stop, next_instant(lane));
    progress->target = smaller(next_stop - progress->origin, progress->end);
}

// Sets out from the origin, where the right-hand side and its Jacobian are in the registers. Chooses the first step.
static LaneOutcome set_out(const RadauLane *lane) {
    const IntegratorWorkspace *work = lane->work;
    IntegratorProgress *progress = lane->progress;
    if (lane->events && has_fault(lane))
        return LANE_FAILED;
    progress->end = lane->end - progress->origin;
    if (!(progress->end > 0))
        return LANE_FINISHED;

    double largest_derivative = 0.0;
    for (Count species = 0; species < lane->n_species; species++) {
        work->derivative[species] = rate_of(lane, species);
        if (lane->rates->is_amount[species])
            largest_derivative = larger(largest_derivative, fabs(work->derivative[species]));
    }
    if (lane->events && lane->events->work->progress->has_changed_amounts)
        progress->error_floor = floor_from_amounts(lane);
    if (!(progress->error_floor > MIN_ERROR_SCALE)) // the vessel is empty
        progress->error_floor = SUPPLY_FLOOR * largest_derivative * lane->time_scale + MIN_ERROR_SCALE;

    set_target(lane);
    progress->free_step = 0.0;
    double max_step = smaller(smaller(progress->max_step, lane->time_scale), progress->target);
    progress->step = smaller(RADAU_FIRST_STEP / fastest_rate(lane), smaller(max_step, progress->step_ceiling));
    return LANE_RUNNING;
}

// Sets the workspace up for a lane.
static LaneOutcome start_lane(const RadauLane *lane) {
    const RateRegisters *rates = lane->rates;
    const IntegratorWorkspace *work = lane->work;
    IntegratorProgress *progress = lane->progress;
    progress->error_floor = lane->error_floor;
    progress->next_breakpoint = 0;
    progress->max_step = (lane->end - lane->start) / lane->settings->min_steps;
    progress->step_ceiling = INFINITY;
    progress->attempts_left = lane->settings->max_attempts;
    for (Count slot = 0; slot < rates->n_slots; slot++)
        fill(work->registers[rates->slots[slot]], lane->slots[slot * lane->width]);
    for (Count species = 0; species < lane->n_species; species++) {
        work->peak[species] = fabs(amount_of(lane, species));
        work->least_threshold[species] = rates->least_sizes[species];
    }
    find_active_columns(lane);
    forget_equilibria(work);
    if (lane->events) {
        start_events(lane);
    } else {
        evaluate_at_state(lane, lane->start, lane->start);
        run_stages_to(lane, TAPE_STAGE_JACOBIAN);
    }
    return set_out(lane);
}

// Returns the length of an instant at this time.
static double instant_reach(const RadauLane *lane, double time) {
    return smaller(SIMULTANEITY * time, MAX_INSTANT_SHARE * lane->progress->step);
}

// Makes this time, which the state has reached, the origin. Passes the instant there, and sets out again.
static LaneOutcome stop_at(const RadauLane *lane, double time, double reach) {
    IntegratorProgress *progress = lane->progress;
    bool is_at_end = time + reach >= lane->end;
    progress->origin = is_at_end ? lane->end : time;
    progress->time = 0.0;
    progress->attempts_left += ATTEMPTS_PER_INSTANT;
    while (lane->before[progress->next_breakpoint] <= time + reach)
        progress->next_breakpoint++;
    pass_instant(lane, reach);
    return set_out(lane);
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
            double rounding = fabs(at_end - at_start) * TIME_ROUNDING * time_at(lane, 0.0) / step;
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
            double amount = amount_of(lane, species);
            bool has_moved = fabs(increments[stage]) > RESTING_CHANGE * fabs(amount);
            bool is_at_rest = lane->settings->to_steady_state && !has_moved;
            if (partial[stage] > 0 && amount + increments[stage] != 0 && !is_at_rest)
                growth = larger(growth, partial[stage] * lane->progress->step);
        }
    }
    return growth;
}

// Returns how many times as long the step could have been, for its error and for the growth of any species.
static double allowed_step_factor(const RadauLane *lane) {
    double for_error = pow(step_error(lane), -1.0 / (RADAU_STAGES + 1));
    if (lane->events && is_sliding(lane)) // the steep partials of a ramp tell of no growth, whatever their signs
        return for_error;
    return smaller(for_error, MAX_GROWTH_PER_STEP / step_growth(lane));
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
    progress->time = after - progress->origin;
    progress->next_breakpoint++;
    set_target(lane);
    progress->attempts_left += ATTEMPTS_PER_BREAKPOINT;
}

// Takes the proposed step, or less if the target is nearer. Returns whether the lane is running or has failed.
static LaneOutcome set_next_step(const RadauLane *lane, double proposed) {
    IntegratorProgress *progress = lane->progress;
    progress->free_step = smaller(smaller(proposed, progress->max_step), progress->step_ceiling);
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

static void set_stage_times(const RadauLane *lane) {
    Vector step = broadcast(lane->progress->step);
    Vector times = multiply_add(load(lane->tableau->nodes), step, broadcast(time_at(lane, 0.0)));
    store(lane->work->registers[lane->rates->time], times);
}

// Shortens a step that has not converged. A branch of a formula may have no value past its root, so that no step can
// reach over that; it is then crossed from just before.
static LaneOutcome retry_unconverged(const RadauLane *lane) {
    double now = time_at(lane, 0.0);
    if (lane->events && lane->progress->step < BLOCKED_STEP * now) {
        evaluate_at_state(lane, now, now);
        run_stages_to(lane, TAPE_STAGE_GUARD_JACOBIAN);
        mark_roots_within(lane, SIMULTANEITY * now);
        if (has_marked_guard(lane))
            return stop_at(lane, now, SIMULTANEITY * now);
    }
    return set_next_step(lane, UNCONVERGED_STEP_FACTOR * lane->progress->step);
}

// Takes a step as far as its first root. A point that is wanted at the root is measured after it.
static LaneOutcome step_to_root(const RadauLane *lane) {
    IntegratorProgress *progress = lane->progress;
    double fraction = locate_root(lane);
    double time = time_at(lane, fraction);
    double reach = instant_reach(lane, time);
    if (progress->active_count > 1) {
        set_stage_times(lane);
        solve_sensitivities(lane);
    }
    write_outputs_until(lane, progress->time + fraction * progress->step - reach);
    accept_part_of_step(lane, fraction);
    return stop_at(lane, time, reach);
}

// Takes the whole of a step, and goes on with the `proposed` one unless it has come to an event or to the end.
static LaneOutcome take_step(const RadauLane *lane, double proposed) {
    IntegratorProgress *progress = lane->progress;
    double time_before = progress->time;
    double reach = 0.0;
    if (lane->events) {
        reach = instant_reach(lane, time_at(lane, 1.0));
        remember_watched(lane);
        progress->step_ceiling *= CAUTIOUS_STEP_FACTOR;
    }
    if (progress->active_count > 1)
        solve_sensitivities(lane);
    write_outputs_until(lane, progress->time + progress->step - reach);
    accept_step(lane);

    bool on_target = progress->time >= (1 - LANDING_TOLERANCE) * progress->target;
    if (lane->settings->to_steady_state) {
        bool may_be_steady = progress->step >= MIN_STEADY_STEP * time_before && progress->time >= lane->time_scale;
        if (may_be_steady && is_steady(lane))
            return LANE_FINISHED;
    } else if (on_target && lane->events) {
        double stop = smaller(next_instant(lane), lane->end);
        if (stop <= (1 + SIMULTANEITY) * lane->before[progress->next_breakpoint])
            return stop_at(lane, stop, reach);
    } else if (on_target && progress->target >= progress->end) {
        return LANE_FINISHED;
    }
    if (on_target && progress->target < progress->end) {
        cross_breakpoint(lane);
        proposed = larger(proposed, progress->free_step);
    }
    return set_next_step(lane, proposed);
}

// Tries one step, takes it if its error allows and it hides nothing, and chooses the next.
static LaneOutcome attempt_step(const RadauLane *lane) {
    IntegratorProgress *progress = lane->progress;
    double step = progress->step;
    set_stage_times(lane);
    if (!solve_collocation(lane))
        return retry_unconverged(lane);

    double allowed_factor = allowed_step_factor(lane);
    bool was_laborious = progress->factorisations >= LABORIOUS_FACTORISATIONS;
    double max_factor = was_laborious ? LABORIOUS_STEP_FACTOR : MAX_STEP_FACTOR;
    double proposed = step * smaller(larger(STEP_SAFETY * allowed_factor, MIN_STEP_FACTOR), max_factor);
    if (allowed_factor < 1) // the step is rejected
        return set_next_step(lane, proposed);

    StepVerdict verdict = lane->events ? inspect_step(lane) : STEP_IS_CLEAR;
    if (verdict == STEP_HOLDS_ROOT)
        return step_to_root(lane);
    if (verdict == STEP_IS_CLEAR)
        return take_step(lane, proposed);
    progress->step_ceiling = step / CAUTIOUS_STEP_FACTOR;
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

// Points `events` at the changes and the record of the lane of this number.
static void select_lane_events(LaneEvents *events, const EventBatch *batch, Count number) {
    Count amounts = batch->n_changes * batch->n_species * batch->width;
    events->n_changes = batch->n_changes;
    events->n_logged = batch->n_logged;
    events->change_times = batch->change_times + number * batch->n_changes * batch->width;
    events->factors = batch->factors + number * amounts;
    events->additions = batch->additions + number * amounts;
    events->found_times = batch->found_times + number * batch->n_logged * batch->width;
    events->found_count = batch->found_count + number;
    events->firings = batch->firings + number * batch->n_triggers;
    events->has_always_held = batch->has_always_held + number * batch->n_triggers;
    events->fault = batch->faults[number];
}

// Makes a limited number of attempts, from where the last call ended. Returns whether all the lanes are done.
static bool advance_batch(RadauLane *lane, const RadauBatch *batch, const EventBatch *event_batch) {
    IntegratorProgress *progress = lane->progress;
    if (progress->lane == 0 && !progress->started)
        load_constants(lane->tape, lane->work->registers);
    for (Count attempt = 0; attempt < lane->settings->attempts_per_call; attempt++) {
        Count number = progress->lane;
        if (number == batch->n_lanes)
            return true;
        select_lane(lane, batch, number);
        if (lane->events)
            select_lane_events(lane->events, event_batch, number);

        LaneOutcome outcome = LANE_FINISHED;
        if (progress->started) {
            outcome = attempt_step(lane);
        } else {
            progress->origin = lane->start;
            progress->time = 0.0;
            if (batch->failed[number])
                outcome = LANE_FAILED;
            else if (lane->end > lane->start || (lane->events && lane->start == 0)) // events may come at the start
                outcome = start_lane(lane);
        }

        progress->started = outcome == LANE_RUNNING;
        if (outcome != LANE_RUNNING) {
            write_state_until(lane, INFINITY);
            batch->reached[number] = progress->origin + progress->time;
            batch->failed[number] = outcome == LANE_FAILED;
            progress->lane++;
            progress->next_output = 0;
        }
    }
    return false;
}

// The kernel that integrates a batch.
bool integrate(const Tape *tape, const RateRegisters *rates, const EliminationPlan *plan, const Tableau *tableau,
               const RadauBatch *batch, const IntegratorWorkspace *work) {
    return integrate_with_events(tape, rates, plan, tableau, batch, work, NULL, NULL, NULL);
}

// The same, for a system that has something to watch.
bool integrate_with_events(const Tape *tape, const RateRegisters *rates, const EliminationPlan *plan,
                           const Tableau *tableau, const RadauBatch *batch, const IntegratorWorkspace *work,
                           const EventFormulas *formulas, const EventBatch *event_batch,
                           const EventWorkspace *event_work) {
    LaneEvents events = {.formulas = formulas, .work = event_work};
    RadauLane lane = {.tape = tape, .rates = rates, .plan = plan, .tableau = tableau, .work = work,
                      .settings = work->settings, .progress = work->progress, .events = formulas ? &events : NULL};
    return advance_batch(&lane, batch, event_batch);
}
