// The levels of the guards, and how they change at a root.
//
// The rates on both sides of a root may drive the solution back to it, as when a reaction of zero order uses up all
// that is fed. It then slides along the root, with the step at whatever value between 0 and 1 holds it there (Filippov,
// Differential Equations with Discontinuous Righthand Sides, 1988). While that lasts, the step is a steep ramp.
#include "events.h"

static const double RAMP_WIDTH = 1e-9; // of the size of the guard's terms: too narrow to show, and far above rounding
static const double RAMP_TOLERANCE = 1e-5; // of the ramp: the rounding of the guard, and what Newton's method leaves
static const double MIN_REVERSED_RATE = 1e-6; // of the rate of arrival: a slower return may be rounding

void evaluate_instant(const RadauLane *lane) {
    evaluate_at_state(lane, lane->progress->origin, lane->progress->origin);
    run_stages_to(lane, TAPE_STAGE_EVENT_JACOBIAN);
}

static void set_ramp(const RadauLane *lane, Count row, double level, double gain) {
    const Index *registers = lane->events->formulas->switches[row];
    GuardState *guard = lane->events->work->guards + row;
    guard->level = level;
    guard->gain = gain;
    fill(lane->work->registers[registers[SWITCH_LEVEL]], level);
    fill(lane->work->registers[registers[SWITCH_GAIN]], gain);
}

// Gives a guard the level that goes with this value. Returns whether that is another than it had.
static bool set_level_for(const RadauLane *lane, Count row, double value) {
    GuardState *guard = lane->events->work->guards + row;
    double level = value; // NaN stays
    if (lane->events->formulas->kinds[row] == WATCH_FLOOR) {
        level = floor(value);
        guard->low = level;
        guard->high = nextafter(level, INFINITY) > level + 1 ? INFINITY : level + 1; // a huge number has no fraction
    } else if (!isnan(value)) {
        level = value >= 0 ? 1.0 : 0.0;
        guard->low = value >= 0 ? 0.0 : -INFINITY;
        guard->high = value >= 0 ? INFINITY : 0.0;
    }
    bool is_same = guard->gain == 0 && (level == guard->level || (isnan(level) && isnan(guard->level)));
    set_ramp(lane, row, level, 0.0);
    return !is_same;
}

// A guard that has not moved keeps its level, though it may be past it by less than its error. The guards come after
// those within them, so each round settles one more of them for good.
void settle_levels(const RadauLane *lane) {
    const EventWorkspace *work = lane->events->work;
    Count n_guards = lane->events->formulas->n_guards;
    bool has_changed = true;
    for (Count round = 0; has_changed && round <= n_guards; round++) {
        evaluate_instant(lane);
        has_changed = false;
        for (Count row = 0; row < n_guards; row++) {
            double value = row_values(lane, row)[0];
            bool has_moved = value != work->watched_values[row];
            if (has_moved && (isnan(value) || is_past_level(work->guards + row, value, 0.0)))
                has_changed |= set_level_for(lane, row, value);
            work->watched_values[row] = value;
        }
    }
}

// Returns the size of the terms in the species that make up a guard.
static double size_of_terms(const RadauLane *lane, Count row) {
    const EventFormulas *formulas = lane->events->formulas;
    double size = 0.0;
    for (Count index = formulas->partial_starts[row]; index < formulas->partial_starts[row + 1]; index++) {
        Count column = formulas->partials[index][PARTIAL_COLUMN];
        if (column < lane->rates->n_driving) {
            double partial = lane->work->registers[formulas->partials[index][PARTIAL_REGISTER]][0];
            size += fabs(partial) * lane->work->error_scale[column];
        }
    }
    return size;
}

// Returns whether a guard moves with the time alone at present.
static bool follows_time_alone(const RadauLane *lane, Count row) {
    const EventFormulas *formulas = lane->events->formulas;
    for (Count index = formulas->partial_starts[row]; index < formulas->partial_starts[row + 1]; index++) {
        Count column = formulas->partials[index][PARTIAL_COLUMN];
        if (column < lane->rates->n_driving && lane->work->derivative[column] != 0)
            return false;
    }
    return true;
}

// Returns whether a step in a rate follows the time alone, and turns on just at the start.
static bool turns_on_at_start(const RadauLane *lane, Count row) {
    bool is_at_root = lane->events->formulas->kinds[row] == WATCH_RATE_STEP && row_values(lane, row)[0] == 0;
    return is_at_root && follows_time_alone(lane, row) && row_rate(lane, row, 0) > 0;
}

// A lag of zero is left to be found in the first step, as any other lag is, so that it has its sensitivities.
void set_first_levels(const RadauLane *lane) {
    const EventWorkspace *work = lane->events->work;
    Count n_guards = lane->events->formulas->n_guards;
    for (Count row = 0; row < n_guards; row++) {
        set_ramp(lane, row, NAN, 0.0);
        work->guards[row].is_crossing = false;
        work->watched_values[row] = NAN;
    }
    settle_levels(lane);
    for (Count species = 0; species < lane->n_species; species++)
        lane->work->derivative[species] = rate_of(lane, species);
    bool has_lag = false;
    for (Count row = 0; row < n_guards; row++) {
        if (turns_on_at_start(lane, row))
            has_lag |= set_level_for(lane, row, -1.0);
    }
    if (has_lag)
        settle_levels(lane);
}

// Returns the value that a guard will have after this time. One that has left its level already stays where it is.
static double value_ahead(const RadauLane *lane, Count row, double reach) {
    double value = row_values(lane, row)[0];
    if (is_past_level(lane->events->work->guards + row, value, 0.0))
        return value;
    return value + reach * row_rate(lane, row, 0);
}

// A guard that is only past its level by its error does not count, unless it has come there just now.
void mark_roots_within(const RadauLane *lane, double reach) {
    for (Count row = 0; row < lane->events->formulas->n_guards; row++) {
        GuardState *guard = lane->events->work->guards + row;
        if (guard->gain != 0) // the end of a ramp is found from the stages alone
            continue;
        double value = row_values(lane, row)[0];
        double change = reach * row_rate(lane, row, 0);
        bool arrives = is_past_level(guard, value + change, 0.0) && !is_past_level(guard, value - change, 0.0);
        bool has_crossed = guard->is_crossing && is_past_level(guard, value, 0.0);
        guard->is_crossing = has_crossed || (arrives && isfinite(change));
    }
}

// Returns whether a guard is marked, and its turn has come. That of t > 2 comes late in the instant, since that
// condition is still false at 2. A root in the species is never known well enough for such a difference to show.
static bool is_crossing_now(const RadauLane *lane, Count row) {
    const GuardState *guard = lane->events->work->guards + row;
    if (!guard->is_crossing || lane->events->work->progress->is_late)
        return guard->is_crossing;
    bool is_falling_condition = lane->events->formulas->kinds[row] == WATCH_CONDITION_STEP && guard->level == 1;
    return !(is_falling_condition && follows_time_alone(lane, row));
}

// Returns the first such guard at which the formulas jump, or -1. They are continuous at a kink and at a ramp's end.
static Count jumping_guard(const RadauLane *lane) {
    for (Count row = 0; row < lane->events->formulas->n_guards; row++) {
        const GuardState *guard = lane->events->work->guards + row;
        if (is_crossing_now(lane, row) && lane->events->formulas->kinds[row] != WATCH_KINK && guard->gain == 0)
            return row;
    }
    return -1;
}

// Changes the levels of the marked guards: either of the conditions' steps that turn on, or of all the others.
static bool change_marked_levels(const RadauLane *lane, double reach, bool only_rising_conditions) {
    const EventWorkspace *work = lane->events->work;
    bool has_changed = false;
    for (Count row = 0; row < lane->events->formulas->n_guards; row++) {
        GuardState *guard = work->guards + row;
        bool is_rising_condition = lane->events->formulas->kinds[row] == WATCH_CONDITION_STEP && guard->level == 0;
        if (!is_crossing_now(lane, row) || (only_rising_conditions && !is_rising_condition))
            continue;
        double value = value_ahead(lane, row, reach);
        if (guard->gain != 0) // it leaves by one end of its ramp
            value = guard->exits_at_top ? 1.0 : -1.0;
        has_changed |= set_level_for(lane, row, value);
        guard->is_crossing = false;
    }
    return has_changed;
}

// Lets a step that has just turned slide, if the new rates drive its guard back. Returns whether they do.
// The ramp lies on the side from which it came, so that an amount which is used up stays positive.
static bool slide_if_driven_back(const RadauLane *lane, Count row) {
    GuardState *guard = lane->events->work->guards + row;
    double reversed_share = -row_rate(lane, row, 0) / guard->arrival_rate;
    double width = RAMP_WIDTH * size_of_terms(lane, row);
    bool was_driven_across = (guard->arrival_rate > 0) == (guard->level == 1);
    if (!(was_driven_across && reversed_share > MIN_REVERSED_RATE && isfinite(reversed_share) && width > 0))
        return false;
    double value = row_values(lane, row)[0];
    guard->low = guard->level == 1 ? value - width : value;
    guard->high = guard->level == 1 ? value : value + width;
    guard->tolerance = RAMP_TOLERANCE * width;
    set_ramp(lane, row, -guard->low / width, 1 / width);
    return true;
}

bool has_marked_guard(const RadauLane *lane) {
    for (Count row = 0; row < lane->events->formulas->n_guards; row++) {
        if (lane->events->work->guards[row].is_crossing)
            return true;
    }
    return false;
}

bool is_sliding(const RadauLane *lane) {
    for (Count row = 0; row < lane->events->formulas->n_guards; row++) {
        if (lane->events->work->guards[row].gain != 0)
            return true;
    }
    return false;
}

// At the root itself every step is 1, so that A == 0.5 holds for an instant. Those that turn on therefore go first.
// Several steps may have one root, as step(A - c) and step(c - A) do, and then they slide together.
void cross_roots(const RadauLane *lane, double reach) {
    const EventFormulas *formulas = lane->events->formulas;
    GuardState *guards = lane->events->work->guards;
    Count jumping = jumping_guard(lane);
    if (jumping >= 0)
        follow_root(lane, jumping);
    for (Count row = 0; row < formulas->n_guards; row++) {
        bool arrives = formulas->kinds[row] == WATCH_RATE_STEP && guards[row].is_crossing && guards[row].gain == 0;
        guards[row].arrival_rate = arrives ? row_rate(lane, row, 0) : 0.0;
    }

    if (change_marked_levels(lane, reach, true)) {
        settle_levels(lane);
        update_triggers(lane);
    }
    if (change_marked_levels(lane, reach, false)) {
        settle_levels(lane);
        update_triggers(lane);
    }
    take_new_rates(lane);

    bool has_new_ramp = false;
    for (Count row = 0; row < formulas->n_guards; row++) {
        if (guards[row].arrival_rate != 0)
            has_new_ramp |= slide_if_driven_back(lane, row);
    }
    if (has_new_ramp)
        evaluate_instant(lane);
}
