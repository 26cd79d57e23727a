// An active-set search for the paraboloid's minimum under bounds at zero (MIKO, part 7).
//
// At that minimum each protected parameter is either zero or large enough. Parameters that fail are held at zero until
// the rest pass. Then every smaller set of those suspects is tried, since some may have failed only on account of the
// others.
#include <string.h>

#include "pit.h"
#include "small_matrices.h"

// The original's limit. Of more suspects the subsets are too many, and only one at a time is released.
static const Count MAX_SUSPECTS = 12;
// Of the largest eigenvalue of the held parameters' correlations: a smaller one is only rounding.
static const double MIN_EIGENVALUE_SHARE = 1e-15;

// The search on one paraboloid. A parameter passes if it is at least `threshold` standard deviations above zero.
typedef struct {
    Pit *pit;
    const SolvedParaboloid *solved;
    double threshold;
    bool *suspects; // (N,)
    Minimum latest; // the minimum that has been calculated last
    Count *listed; // (N,): some axes, or the indices of their parameters
    double *unit; // the rest is room for `calculate_latest`
    double *correlation;
    double *eigenvectors;
    double *precision;
    double *regression;
} Reduction;

static Reduction new_reduction(Pit *pit, const SolvedParaboloid *solved, double threshold) {
    Reduction search = {.pit = pit, .solved = solved, .threshold = threshold};
    search.suspects = pit_flags(pit);
    search.latest = new_minimum(pit);
    search.listed = pit_list(pit);
    search.unit = pit_vector(pit);
    search.correlation = pit_matrix(pit);
    search.eigenvectors = pit_matrix(pit);
    search.precision = pit_matrix(pit);
    search.regression = pit_vector(pit);
    return search;
}

// Put the axes that are flagged in `listed`, and return their number.
static Count list_axes(const bool *flags, Count axes, Count *listed) {
    Count count = 0;
    for (Count axis = 0; axis < axes; axis++) {
        if (flags[axis])
            listed[count++] = axis;
    }
    return count;
}

static void copy_minimum(Minimum *target, const Minimum *source, Count axes) {
    memcpy(target->held, source->held, (size_t)axes * sizeof(bool));
    copy_numbers(target->position, source->position, axes);
    copy_numbers(target->deviation, source->deviation, axes);
    target->squares = source->squares;
}

// Put in `search->precision` the pseudo-inverse of the covariance of the first `count` listed axes.
static void invert_held_covariance(Reduction *search, Count count) {
    Count axes = search->pit->axes;
    const Count *held = search->listed;
    const double *covariance = search->solved->covariance;
    double *correlation = search->correlation;
    for (Count row = 0; row < count; row++) {
        search->unit[row] = sqrt(fabs(covariance[held[row] * axes + held[row]]));
        for (Count column = 0; column <= row; column++) {
            double term = covariance[held[row] * axes + held[column]] / search->unit[column] / search->unit[row];
            correlation[row * count + column] = correlation[column * count + row] = isfinite(term) ? term : 0;
        }
    }
    diagonalise_in_pit(search->pit, correlation, search->eigenvectors, count);
    pseudo_inverse(correlation, search->eigenvectors, MIN_EIGENVALUE_SHARE, count, search->precision);
    divide_rows_and_columns(search->precision, search->unit, count);
}

// Calculate the minimum with the axes of `latest.held` at zero: equations 9 to 13, by way of the covariance.
static void calculate_latest(Reduction *search) {
    Pit *pit = search->pit;
    Count axes = pit->axes;
    const Minimum *unreduced = &search->solved->unconstrained;
    Minimum *latest = &search->latest;
    const Count *held = search->listed;
    Count count = list_axes(latest->held, axes, search->listed);
    invert_held_covariance(search, count);

    double rise = 0;
    for (Count row = 0; row < count; row++) {
        for (Count column = 0; column < count; column++) {
            rise += unreduced->position[held[row]] * search->precision[row * count + column] *
                    unreduced->position[held[column]];
        }
    }
    latest->squares = unreduced->squares + rise;
    pit_estimate_variance(pit, latest->squares);

    for (Count axis = 0; axis < axes; axis++) {
        if (latest->held[axis]) {
            latest->position[axis] = 0;
            latest->deviation[axis] = unreduced->deviation[axis];
            continue;
        }
        const double *covariances = search->solved->covariance + axis * axes;
        double *regression = search->regression; // how this parameter follows those that are held
        clear_numbers(regression, count);
        for (Count row = 0; row < count; row++) {
            add_multiple(regression, covariances[held[row]], search->precision + row * count, count);
        }
        double shift = 0;
        double explained = 0;
        for (Count row = 0; row < count; row++) {
            shift += regression[row] * unreduced->position[held[row]];
            explained += regression[row] * covariances[held[row]];
        }
        latest->position[axis] = unreduced->position[axis] - shift;
        latest->deviation[axis] =
            standard_deviation(pit, &search->solved->paraboloid, axis, covariances[axis] - explained);
    }
}

static void report_free_axis(const Reduction *search, int caption, Count axis) {
    const Minimum *latest = &search->latest;
    pit_report_estimate(search->pit, caption, search->pit->varied[axis], latest->position[axis],
                        latest->deviation[axis]);
}

// Report U and the free parameters (Skriv). The axis `last` is put after the others.
static void report_latest(const Reduction *search, Count last) {
    caller_report(search->pit, SHOT_NEWS_REDUCED_MINIMUM, NULL, 0, &search->latest.squares, 1);
    for (Count axis = 0; axis < search->pit->axes; axis++) {
        if (!search->latest.held[axis] && axis != last)
            report_free_axis(search, SHOT_NEWS_REDUCED_ESTIMATE, axis);
    }
    if (last != NO_AXIS)
        report_free_axis(search, SHOT_NEWS_REDUCED_ESTIMATE, last);
}

static bool is_failing(const Reduction *search, Count axis) {
    const Pit *pit = search->pit;
    const Minimum *latest = &search->latest;
    double required = search->threshold * larger(latest->deviation[axis], 0);
    return !latest->held[axis] && pit->is_protected[pit->varied[axis]] && latest->position[axis] < required;
}

// Test the latest minimum (Gropprov). Each free protected parameter that is too small becomes a suspect.
static bool latest_passes(Reduction *search) {
    Pit *pit = search->pit;
    Count *indices = search->listed;
    Count held_count = 0;
    bool passes = true;
    for (Count axis = 0; axis < pit->axes; axis++) {
        if (search->latest.held[axis])
            indices[held_count++] = pit->varied[axis];
        if (is_failing(search, axis))
            passes = false;
    }
    if (held_count == pit->axes)
        pit_report(pit, SHOT_NEWS_ALL_HELD_AT_ZERO);
    if (passes)
        return true;
    if (held_count)
        caller_report(pit, SHOT_NEWS_HELD_AT_ZERO, indices, held_count, NULL, 0);

    Count failing_count = 0;
    for (Count axis = 0; axis < pit->axes; axis++) {
        if (!is_failing(search, axis))
            continue;
        search->suspects[axis] = true;
        indices[failing_count++] = pit->varied[axis];
    }
    caller_report(pit, SHOT_NEWS_NEGATIVE_PARAMETERS, indices, failing_count, NULL, 0);
    return false;
}

// Step to the next choice of `size` among `count`, in the order of the paper: 12, 13, 23. Return false after the last.
static bool next_subset(Count *chosen, Count size, Count count) {
    for (Count place = 0; place < size; place++) {
        Count limit = place + 1 < size ? chosen[place + 1] : count;
        if (++chosen[place] < limit)
            return true;
        chosen[place] = place;
    }
    return false;
}

static bool has_more_suspects(const Reduction *search, Count count) {
    return list_axes(search->suspects, search->pit->axes, search->listed) > count;
}

// Find the `best` minimum with some of the `count` suspects held, which are `known`. Return false if further axes fail
// on the way. `chosen` is room for a subset.
static bool find_best_among(Reduction *search, const Count *known, Count count, Count *chosen, Minimum *best) {
    Count axes = search->pit->axes;
    Minimum *latest = &search->latest;
    memcpy(latest->held, search->suspects, (size_t)axes * sizeof(bool));
    calculate_latest(search);
    bool passes = latest_passes(search);
    report_latest(search, NO_AXIS);
    if (!passes)
        return false;
    copy_minimum(best, latest, axes);

    for (Count size = count <= MAX_SUSPECTS ? 1 : count - 1; size < count; size++) {
        for (Count place = 0; place < size; place++)
            chosen[place] = place;
        do {
            if (!caller_allows_work(search->pit, axes * size * size))
                return true;
            memset(latest->held, 0, (size_t)axes * sizeof(bool));
            for (Count place = 0; place < size; place++)
                latest->held[known[chosen[place]]] = true;
            calculate_latest(search);
            if (latest_passes(search)) {
                report_latest(search, NO_AXIS);
                if (latest->squares < best->squares)
                    copy_minimum(best, latest, axes);
            } else if (has_more_suspects(search, count)) {
                return false;
            }
        } while (next_subset(chosen, size, count));
    }
    return true;
}

// Return the lowest minimum at which every free parameter passes, and store its deviations in the pit.
Minimum best_reduced_minimum(Pit *pit, const SolvedParaboloid *solved, double threshold) {
    Count axes = pit->axes;
    Reduction search = new_reduction(pit, solved, threshold);
    Count *known = pit_list(pit);
    Count *chosen = pit_list(pit);
    Minimum best = new_minimum(pit);
    copy_minimum(&best, &solved->unconstrained, axes);
    copy_minimum(&search.latest, &solved->unconstrained, axes);
    bool is_found = latest_passes(&search);
    while (!is_found && !pit->is_abandoned) {
        Count count = list_axes(search.suspects, axes, known);
        is_found = find_best_among(&search, known, count, chosen, &best);
    }
    for (Count axis = 0; axis < axes; axis++)
        pit->deviation[pit->varied[axis]] = best.deviation[axis];
    return best;
}

// Leave each `held` parameter with the value and the deviation that it would have if it alone were let back in.
void estimate_rejected(Pit *pit, const SolvedParaboloid *solved, const bool *held) {
    Reduction search = new_reduction(pit, solved, 0);
    for (Count axis = 0; axis < pit->axes && !pit->is_abandoned; axis++) {
        if (!held[axis])
            continue;
        pit_report(pit, SHOT_NEWS_REJECTED_FOLLOWS);
        memcpy(search.latest.held, held, (size_t)pit->axes * sizeof(bool));
        search.latest.held[axis] = false;
        calculate_latest(&search);
        report_latest(&search, axis);
        pit->values[pit->varied[axis]] = search.latest.position[axis];
        pit->deviation[pit->varied[axis]] = search.latest.deviation[axis];
        report_free_axis(&search, SHOT_NEWS_REJECTED, axis);
    }
}
