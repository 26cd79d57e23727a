// The watch that is kept along each step, for the roots of the guards and for narrow features of the rates.
//
// A watched function is smooth along the step, and is known at its start and at the stages. The polynomial through
// those values lies within the range of its Bernstein coefficients, and is monotonic if they are. So a step is either
// shown to hide nothing between its stages, or it is tried again at half the length.
#include "events.h"

static const double LAST_TERM_SIZE = 1.0 / 4096; // of the leading coefficient: eight times the last Chebyshev term
static const double MAX_MONOTONIC_ERROR = 0.01; // of the change over the step: past it, the polynomial proves nothing
static const double MAX_ARGUMENT_RANGE = 16.0; // in one step, of an exponent or a phase; the stages see the rest
static const double MAX_TURNING_EXPONENT = 700.0; // a peak counts until it underflows, since its factor may be huge
static const double MAX_DIVISOR_RATIO = 1e3; // in one step: that is 60 widths of a Lorentzian
static const double MAX_DIVISOR_ACCURACY = 1e-6; // a looser integration only guides a search, and is spared that work
static const double MIN_INSPECTED_STEP = 1e-11; // of the time so far: a shorter step is judged by its stages alone
static const double MIN_INSPECTED_FIRST_STEP = 1e-20; // of the span: the same, at its start
static const double OVERSHOOT = 32 * DBL_EPSILON; // of the terms of a guard: more than their rounding in an event
static const double MIN_THRESHOLD_SHARE = 1e-12; // of the amount: a smaller threshold cannot be told from zero yet

// What the polynomial through a watched function's values shows.
typedef struct {
    double low; // of its range over the step, but for the start itself
    double high;
    double error;     // of the polynomial; NaN if the function is not finite throughout
    double most_rise; // from one coefficient to the next
    double most_fall;
} Hull;

static Hull hull_along_step(const RadauLane *lane, Count row) {
    double first = lane->events->work->watched_values[row];
    Row changes;
    Row coefficients;
    store(changes, shifted(load(row_values(lane, row)), -first));
    LoadedBlock bernstein_matrix = load_block(lane->tableau->bernstein_matrix);
    store(coefficients, block_times(&bernstein_matrix, changes));

    double error = LAST_TERM_SIZE * fabs(row_dot(lane->tableau->weights, changes));
    Hull hull = {.low = INFINITY, .high = -INFINITY, .error = isfinite(error) ? error : NAN};
    double previous = 0.0;
    for (int index = 0; index < RADAU_STAGES; index++) {
        hull.low = smaller(hull.low, first + coefficients[index] - error);
        hull.high = larger(hull.high, first + coefficients[index] + error);
        hull.most_rise = larger(hull.most_rise, coefficients[index] - previous);
        hull.most_fall = larger(hull.most_fall, previous - coefficients[index]);
        previous = coefficients[index];
    }
    return hull;
}

// Returns the error of a guard at the end of the step, from those of the species and the rounding of the time.
static double guard_tolerance(const RadauLane *lane, Count row) {
    const EventFormulas *formulas = lane->events->formulas;
    Count n_driving = lane->rates->n_driving;
    double tolerance = 0.0;
    for (Count index = formulas->partial_starts[row]; index < formulas->partial_starts[row + 1]; index++) {
        Count column = formulas->partials[index][PARTIAL_COLUMN];
        double partial = fabs(lane->work->registers[formulas->partials[index][PARTIAL_REGISTER]][LAST_STAGE]);
        if (column < n_driving && isfinite(partial))
            tolerance += partial * lane->settings->accuracy * lane->work->error_scale[column];
        else if (column == n_driving && isfinite(partial))
            tolerance += partial * 2 * SIMULTANEITY * time_at(lane, 1.0);
    }
    return tolerance;
}

// Returns the first stage at which a guard is surely past its level, or RADAU_STAGES if there is none.
static int first_stage_past(const RadauLane *lane, Count row) {
    const GuardState *guard = lane->events->work->guards + row;
    int stage = 0;
    while (stage < RADAU_STAGES && !is_past_level(guard, row_values(lane, row)[stage], guard->tolerance))
        stage++;
    return stage;
}

static StepVerdict inspect_guard(const RadauLane *lane, Count row, bool by_stages_alone) {
    GuardState *guard = lane->events->work->guards + row;
    if (guard->gain == 0) // one that slides keeps the tolerance of its ramp
        guard->tolerance = guard_tolerance(lane, row);
    Hull hull = hull_along_step(lane, row);
    if (by_stages_alone || isnan(hull.error + guard->level))
        return first_stage_past(lane, row) < RADAU_STAGES ? STEP_HOLDS_ROOT : STEP_IS_CLEAR;
    if (!is_past_level(guard, hull.low, guard->tolerance) && !is_past_level(guard, hull.high, guard->tolerance))
        return STEP_IS_CLEAR;

    double last = row_values(lane, row)[LAST_STAGE];
    double change = fabs(last - lane->events->work->watched_values[row]);
    bool is_resolved = hull.error <= MAX_MONOTONIC_ERROR * change + guard->tolerance;
    bool is_monotonic = smaller(hull.most_rise, hull.most_fall) <= hull.error + guard->tolerance;
    if (!(is_resolved && is_monotonic))
        return STEP_MAY_HIDE;
    return is_past_level(guard, last, guard->tolerance) ? STEP_HOLDS_ROOT : STEP_IS_CLEAR;
}

// Returns whether a divisor has one sign at all the stages. If not, it has a pole that the error of the step shows.
static bool keeps_sign(const double *values, double first) {
    for (int stage = 0; stage < RADAU_STAGES; stage++) {
        if (!(values[stage] * copysign(1.0, first) > 0))
            return false;
    }
    return first != 0;
}

// Returns whether the rates could do something between the stages, for all that this function shows.
static bool may_hide_feature(const RadauLane *lane, Count row) {
    double first = lane->events->work->watched_values[row];
    Hull hull = hull_along_step(lane, row);
    double low = smaller(hull.low, first);
    double high = larger(hull.high, first);
    Index kind = lane->events->formulas->kinds[row];
    if (kind == WATCH_DIVISOR) {
        if (lane->settings->accuracy > MAX_DIVISOR_ACCURACY || !isfinite(first))
            return false;
        double least = first > 0 ? low : -high;
        bool is_even = !isnan(hull.error) && MAX_DIVISOR_RATIO * least >= high - low;
        return !is_even && keeps_sign(row_values(lane, row), first);
    }
    bool may_turn = smaller(hull.most_rise, hull.most_fall) > hull.error;
    double reach = may_turn ? MAX_TURNING_EXPONENT : MAX_FOLLOWED_EXPONENT;
    bool is_active = kind == WATCH_PHASE || (low < reach && high > -reach);
    return !isnan(hull.error) && is_active && high - low > MAX_ARGUMENT_RANGE;
}

static void unmark_guards(const RadauLane *lane) {
    for (Count row = 0; row < lane->events->formulas->n_guards; row++)
        lane->events->work->guards[row].is_crossing = false;
}

StepVerdict inspect_step(const RadauLane *lane) {
    const EventFormulas *formulas = lane->events->formulas;
    const IntegratorProgress *progress = lane->progress;
    evaluate_at_stages(lane);
    if (formulas->n_guards)
        run_stages_to(lane, TAPE_STAGE_GUARD_JACOBIAN);
    double shortest = larger(MIN_INSPECTED_STEP * progress->time, MIN_INSPECTED_FIRST_STEP * progress->end);
    bool by_stages_alone = progress->step < shortest;

    for (Count row = formulas->n_guards; row < formulas->n_watched && !by_stages_alone; row++) {
        if (may_hide_feature(lane, row))
            return STEP_MAY_HIDE;
    }
    StepVerdict verdict = STEP_IS_CLEAR;
    for (Count row = 0; row < formulas->n_guards; row++) {
        StepVerdict own = inspect_guard(lane, row, by_stages_alone);
        if (own == STEP_MAY_HIDE) {
            unmark_guards(lane);
            return own;
        }
        lane->events->work->guards[row].is_crossing = own == STEP_HOLDS_ROOT;
        if (own == STEP_HOLDS_ROOT)
            verdict = own;
    }
    return verdict;
}

// Evaluates the watched functions at these fractions of the step.
static void evaluate_within_step(const RadauLane *lane, const Row fractions) {
    const RateRegisters *rates = lane->rates;
    Row *registers = lane->work->registers;
    Row *increments = increments_of(lane, 0);
    for (int point = 0; point < SIMD_WIDTH; point++) {
        Vector weights = lagrange_weights(lane->tableau, fractions[point]);
        for (Count species = 0; species < rates->n_driving; species++) {
            double increment = vector_sum(multiply(weights, load(increments[species])));
            registers[rates->species[species]][point] = amount_of(lane, species) + increment;
        }
        registers[rates->time][point] = time_at(lane, fractions[point]);
    }
    evaluate_right_hand_side(lane->tape, rates, lane->work);
}

// Returns how far past its root the guard of a condition is taken, at one of the points. An event that scales all its
// terms alike, as the division of a cell does, must not put it back by rounding.
static double overshoot(const RadauLane *lane, Count row, int point) {
    const EventFormulas *formulas = lane->events->formulas;
    if (formulas->kinds[row] != WATCH_CONDITION_STEP)
        return 0.0;
    double size = 0.0;
    for (Count index = formulas->partial_starts[row]; index < formulas->partial_starts[row + 1]; index++) {
        Count column = formulas->partials[index][PARTIAL_COLUMN];
        if (column < lane->rates->n_driving && increments_of(lane, 0)[column][LAST_STAGE] != 0) {
            double partial = lane->work->registers[formulas->partials[index][PARTIAL_REGISTER]][point];
            size += fabs(partial * lane->work->registers[lane->rates->species[column]][point]);
        }
    }
    return smaller(lane->events->work->guards[row].tolerance, OVERSHOOT * size);
}

// Returns the first of the points at which a marked guard has left its level, or SIMD_WIDTH if there is none.
static int first_point_past(const RadauLane *lane) {
    int first = SIMD_WIDTH;
    for (Count row = 0; row < lane->events->formulas->n_guards; row++) {
        const GuardState *guard = lane->events->work->guards + row;
        for (int point = 0; guard->is_crossing && guard->gain == 0 && point < first; point++) {
            if (is_past_level(guard, row_values(lane, row)[point], overshoot(lane, row, point)))
                first = point;
        }
    }
    return first;
}

// Finds where a guard that slides leaves its ramp, by bisection of the polynomial through its stages. Between those,
// the interpolated state may miss the ramp by its whole width.
static void locate_exit(const RadauLane *lane, Count row) {
    GuardState *guard = lane->events->work->guards + row;
    double first = lane->events->work->watched_values[row];
    Vector changes = shifted(load(row_values(lane, row)), -first);
    int stage = first_stage_past(lane, row);
    double low = 0.0;
    double high = lane->tableau->nodes[stage];
    while (high - low > DBL_EPSILON) {
        double middle = (low + high) / 2;
        double value = first + vector_sum(multiply(lagrange_weights(lane->tableau, middle), changes));
        if (is_past_level(guard, value, 0.0))
            high = middle;
        else
            low = middle;
    }
    guard->exit_fraction = high;
    guard->exits_at_top = row_values(lane, row)[stage] >= guard->high;
}

// Returns a fraction of the step by which some marked guard has left its level.
static double latest_root(const RadauLane *lane) {
    double latest = 1.0;
    for (Count row = 0; row < lane->events->formulas->n_guards; row++) {
        const GuardState *guard = lane->events->work->guards + row;
        if (guard->is_crossing && guard->gain != 0) {
            locate_exit(lane, row);
            latest = smaller(latest, guard->exit_fraction);
        } else if (guard->is_crossing) {
            latest = smaller(latest, lane->tableau->nodes[first_stage_past(lane, row)]);
        }
    }
    return latest;
}

// The bracket is cut in nine again and again, since eight points cost no more than one.
double locate_root(const RadauLane *lane) {
    double low = 0.0;
    double high = latest_root(lane);
    while (high - low > DBL_EPSILON * larger(high, DBL_EPSILON)) {
        Row fractions;
        for (int point = 0; point < SIMD_WIDTH; point++)
            fractions[point] = low + (high - low) * (point + 1) / (SIMD_WIDTH + 1);
        evaluate_within_step(lane, fractions);
        int past = first_point_past(lane);
        if (past > 0)
            low = fractions[past - 1];
        if (past < SIMD_WIDTH)
            high = fractions[past];
    }
    for (Count row = 0; row < lane->events->formulas->n_guards; row++) {
        GuardState *guard = lane->events->work->guards + row;
        if (guard->gain != 0 && guard->exit_fraction > high)
            guard->is_crossing = false;
    }
    return high;
}

// Notes where a guard of one species alone has its root. A count of 1e12 may be watched for falling below one.
static void note_threshold(const RadauLane *lane, Count row) {
    const EventFormulas *formulas = lane->events->formulas;
    Count first = formulas->partial_starts[row];
    Count count = formulas->partial_starts[row + 1] - first;
    Count n_driving = lane->rates->n_driving;
    bool has_species = count > 0 && formulas->partials[first][PARTIAL_COLUMN] < n_driving;
    bool has_second_species = count > 1 && formulas->partials[first + 1][PARTIAL_COLUMN] < n_driving;
    if (!has_species || has_second_species)
        return;
    Count species = formulas->partials[first][PARTIAL_COLUMN];
    double partial = lane->work->registers[formulas->partials[first][PARTIAL_REGISTER]][LAST_STAGE];
    double amount = lane->work->registers[lane->rates->species[species]][LAST_STAGE];
    double threshold = fabs(amount - row_values(lane, row)[LAST_STAGE] / partial);
    if (threshold > MIN_THRESHOLD_SHARE * fabs(amount))
        lane->work->least_threshold[species] = smaller(lane->work->least_threshold[species], threshold);
}

void remember_watched(const RadauLane *lane) {
    const EventFormulas *formulas = lane->events->formulas;
    for (Count species = 0; species < lane->n_species; species++)
        lane->work->least_threshold[species] = lane->rates->least_sizes[species];
    for (Count row = 0; row < formulas->n_watched; row++) {
        lane->events->work->watched_values[row] = row_values(lane, row)[LAST_STAGE];
        if (formulas->kinds[row] == WATCH_RATE_STEP || formulas->kinds[row] == WATCH_CONDITION_STEP)
            note_threshold(lane, row);
    }
}
