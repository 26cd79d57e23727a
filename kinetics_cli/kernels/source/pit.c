// The steps that all parts of a shot share: evaluating U, keeping the lowest point, and reporting.
#include "pit.h"

#include <assert.h>
#include <string.h>

#include "small_matrices.h"

static const double MAX_RELATIVE_NOISE = 1e-3; // of U: a change this large is real, whatever tolU says

// These four lend an array of zeros from the workspace, with N or N by N elements, until the next survey begins.
double *pit_vector(Pit *pit) {
    assert(pit->loans.vectors < SHOT_VECTORS);
    double *vector = pit->work->vectors + pit->loans.vectors++ * pit->work->n_axes;
    clear_numbers(vector, pit->axes);
    return vector;
}

double *pit_matrix(Pit *pit) {
    assert(pit->loans.matrices < SHOT_MATRICES);
    double *matrix = pit->work->matrices + pit->loans.matrices++ * pit->work->n_axes * pit->work->n_axes;
    clear_numbers(matrix, pit->axes * pit->axes);
    return matrix;
}

bool *pit_flags(Pit *pit) {
    assert(pit->loans.flags < SHOT_FLAGS);
    bool *flags = pit->work->flags + pit->loans.flags++ * pit->work->n_axes;
    return memset(flags, 0, (size_t)pit->axes * sizeof(bool));
}

Count *pit_list(Pit *pit) {
    assert(pit->loans.lists < SHOT_LISTS);
    Count *list = (Count *)pit->work->lists + pit->loans.lists++ * pit->work->n_axes;
    return memset(list, 0, (size_t)pit->axes * sizeof(Count));
}

// Go on in these parameters, which are no more than the shot began with.
void pit_vary(Pit *pit, const Count *indices, Count count) {
    pit->varied = indices;
    pit->axes = count;
    caller_note_varied(pit);
}

double pit_degrees_of_freedom(const Pit *pit) {
    return pit->points - pit->lower_parameters - (double)pit->axes;
}

// Say whether the calculated minimum is the true one: the only protected group parameters are absorptivities.
bool pit_is_quadratic(const Pit *pit) {
    for (Count index = 0; pit->is_lower_level && index < pit->count; index++) {
        if (pit->is_protected[index])
            return true;
    }
    return false;
}

// Say whether even the trials must keep a parameter from going negative. On the lower level a protected parameter may
// be tried below zero, though it may not end there.
bool pit_keeps_positive(const Pit *pit, Count index) {
    return pit->is_protected[index] && !pit->is_lower_level;
}

// Return the step of a parameter (STEKA).
double pit_step(const Pit *pit, Count index) {
    double basis = pit->step_basis[index];
    return basis > 0 ? pit->step_factor * basis : -basis;
}

// Return the smallest change in a U of this size that is not put down to rounding.
double pit_noise(const Pit *pit, double squares) {
    double relative = fmin(NOISE_IN_TOLERANCES * pit->tolerance, MAX_RELATIVE_NOISE);
    return relative * larger(squares, pit->rounding);
}

void pit_report(Pit *pit, int caption) {
    caller_report(pit, caption, NULL, 0, NULL, 0);
}

void pit_report_parameter(Pit *pit, int caption, Count index) {
    caller_report(pit, caption, &index, 1, NULL, 0);
}

void pit_report_estimate(Pit *pit, int caption, Count index, double value, double deviation) {
    double figures[] = {value, deviation};
    caller_report(pit, caption, &index, 1, figures, 2);
}

// Report U, and the varied ones among the `values` (count,) that gave it.
void pit_report_point(Pit *pit, int caption, const Count *indices, Count count, double squares, const double *values) {
    double *figures = pit->work->figures;
    figures[0] = squares;
    for (Count axis = 0; axis < pit->axes; axis++)
        figures[1 + axis] = values[pit->varied[axis]];
    caller_report(pit, caption, indices, count, figures, 1 + pit->axes);
}

static Count free_slot(Pit *pit) {
    if (pit->axes == 1)
        return pit->slots_used++;
    return pit->lowest_slot == 0 ? 1 : 0;
}

// Evaluate U with the varied parameters at `position`. Any U that is not finite becomes infinity.
PitPoint pit_evaluate(Pit *pit, const double *position, int caption) {
    copy_numbers(pit->trial, pit->values, pit->count);
    for (Count axis = 0; axis < pit->axes; axis++) {
        bool needs_stand_in = pit->zero_share != 0 && !(position[axis] > 0);
        pit->trial[pit->varied[axis]] = needs_stand_in ? pit->zero_share * pit->centre[axis] : position[axis];
    }
    PitPoint point = {.slot = free_slot(pit)};
    point.squares = caller_squares(pit, point.slot);
    if (!isfinite(point.squares))
        point.squares = INFINITY;
    pit_report_point(pit, caption, NULL, 0, point.squares, pit->trial);
    return point;
}

// Evaluate the true U at a calculated minimum (PROVA).
PitPoint pit_check_minimum(Pit *pit, const double *position) {
    pit_report(pit, SHOT_NEWS_BEFORE_CHECK);
    return pit_evaluate(pit, position, SHOT_NEWS_CHECK);
}

// Take the point in `pit->trial` as the lowest (MINUT).
void pit_accept(Pit *pit, PitPoint latest) {
    copy_numbers(pit->values, pit->trial, pit->count);
    pit->min_squares = latest.squares;
    pit->lowest_slot = latest.slot;
}

static bool trial_is_feasible(const Pit *pit) {
    for (Count index = 0; index < pit->count; index++) {
        if (pit->is_protected[index] && pit->trial[index] < 0)
            return false;
    }
    return true;
}

// Evaluate U, and accept the point if it is the lowest yet and has no protected parameter below zero.
PitPoint pit_try(Pit *pit, const double *position) {
    PitPoint point = pit_evaluate(pit, position, SHOT_NEWS_TRIAL);
    if (point.squares < pit->min_squares && trial_is_feasible(pit))
        pit_accept(pit, point);
    return point;
}

// Estimate the residual variance from U at a calculated minimum (SIGGE). It is -1 if there is none.
double pit_estimate_variance(Pit *pit, double squares) {
    double degrees_of_freedom = pit_degrees_of_freedom(pit);
    if (squares >= 0 && degrees_of_freedom > 0) {
        pit->variance = squares / degrees_of_freedom;
        double deviation = sqrt(pit->variance);
        caller_report(pit, SHOT_NEWS_RESIDUAL_DEVIATION, NULL, 0, &deviation, 1);
    } else {
        pit->variance = -1;
        pit_report(pit, squares < 0 ? SHOT_NEWS_NEGATIVE_MINIMUM : SHOT_NEWS_TOO_FEW_POINTS);
    }
    return pit->variance;
}

// Keep and report the standard deviations of a parameter whose calculated value is `value` (DARRA).
void pit_store_deviations(Pit *pit, Count index, double value, double step_basis, double deviation) {
    pit->step_basis[index] = step_basis;
    pit->deviation[index] = deviation;
    double figures[] = {value, step_basis, deviation};
    caller_report(pit, SHOT_NEWS_ESTIMATE, &index, 1, figures, 3);
}
