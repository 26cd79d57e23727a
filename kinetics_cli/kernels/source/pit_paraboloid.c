// The minimum of the paraboloid, the standard deviations there, and the axes of the next shot (GROP, part 6).
#include "pit.h"
#include "small_matrices.h"

static const int MAX_JACOBI_SWEEPS = 60; // they converge quadratically, and about ten are needed

// Turn a symmetric matrix into the diagonal one of its eigenvalues. The `eigenvectors` may be NULL.
void diagonalise_in_pit(Pit *pit, double *matrix, double *eigenvectors, Count size) {
    if (eigenvectors)
        set_identity(eigenvectors, size);
    for (int sweep = 0; sweep < MAX_JACOBI_SWEEPS && caller_allows_work(pit, size * size * size); sweep++) {
        if (!jacobi_sweep(matrix, eigenvectors, size))
            return;
    }
}

Minimum new_minimum(Pit *pit) {
    Minimum minimum = {.held = pit_flags(pit)};
    minimum.position = pit_vector(pit);
    minimum.deviation = pit_vector(pit);
    return minimum;
}

// Scale an element of a covariance's diagonal by the residual variance. Minus the step stands in where that fails.
double standard_deviation(const Pit *pit, const Paraboloid *paraboloid, Count axis, double unit_variance) {
    if (pit->variance > 0 && unit_variance > 0 && !paraboloid->idle[axis])
        return sqrt(pit->variance * unit_variance);
    return -fabs(paraboloid->steps[axis * pit->axes + axis]);
}

// Find the move along the axes before `axis` that makes up for one step along it, with its sign reversed.
static void solve_earlier_axes(Pit *pit, const Paraboloid *paraboloid, Count axis, double *block, double *move) {
    for (Count row = 0; row < axis; row++) {
        const double *terms = paraboloid->curvature + row * pit->axes;
        copy_numbers(block + row * axis, terms, axis);
        move[row] = terms[axis];
    }
    if (!solve_in_place(block, move, axis, 1))
        clear_numbers(move, axis); // the axis keeps its twist
}

// Make the axes conjugate, so that the next shot's curvature has no mixed terms.
static void update_twist(Pit *pit, const Paraboloid *paraboloid) {
    Count axes = pit->axes;
    double *block = pit_matrix(pit);
    double *move = pit_vector(pit);
    for (Count axis = 1; axis < axes && caller_allows_work(pit, axis * axis * axis); axis++) {
        solve_earlier_axes(pit, paraboloid, axis, block, move);
        for (Count row = 0; row < axis; row++) {
            const double *steps = paraboloid->steps + row * axes;
            double term = steps[axis] - dot_product(steps, move, axis);
            double *stored = pit->twist + pit->varied[row] * pit->count + pit->varied[axis];
            *stored = term / paraboloid->steps[axis * axes + axis];
        }
    }
    caller_report(pit, SHOT_NEWS_TWIST, pit->varied, axes, NULL, 0);
}

// Say whether the pit is a "ditch". `scaled` is its curvature, scaled to a unit diagonal.
static bool is_singular(Pit *pit, const Paraboloid *paraboloid, const double *scaled) {
    Count axes = pit->axes;
    if (!all_finite(scaled, axes * axes) || !isfinite(paraboloid->squares))
        return true;
    double *diagonalised = pit_matrix(pit);
    copy_numbers(diagonalised, scaled, axes * axes);
    diagonalise_in_pit(pit, diagonalised, NULL, axes);

    double min_curvature = INFINITY;
    double min_eigenvalue = INFINITY;
    for (Count axis = 0; axis < axes; axis++) {
        min_curvature = fmin(min_curvature, fabs(paraboloid->curvature[axis * axes + axis]));
        min_eigenvalue = fmin(min_eigenvalue, fabs(diagonalised[axis * axes + axis]));
    }
    double rounding = DBL_EPSILON * (1 + paraboloid->squares / min_curvature);
    return min_eigenvalue < fmax(pit->min_eigenvalue, rounding);
}

// Return the inverse of the curvature, or NULL if it is singular.
static double *inverse_curvature(Pit *pit, const Paraboloid *paraboloid) {
    Count axes = pit->axes;
    double *unit = pit_vector(pit);
    double *scaled = pit_matrix(pit);
    double *inverse = pit_matrix(pit);
    for (Count axis = 0; axis < axes; axis++)
        unit[axis] = sqrt(fabs(paraboloid->curvature[axis * axes + axis]));
    copy_numbers(scaled, paraboloid->curvature, axes * axes);
    divide_rows_and_columns(scaled, unit, axes);
    set_identity(inverse, axes);
    if (is_singular(pit, paraboloid, scaled) || !solve_in_place(scaled, inverse, axes, axes))
        return NULL;
    divide_rows_and_columns(inverse, unit, axes);
    return inverse;
}

// Return steps . inverse . steps', which is the covariance of the parameters themselves.
static double *untwisted_covariance(Pit *pit, const double *steps, const double *inverse) {
    Count axes = pit->axes;
    double *covariance = pit_matrix(pit);
    double *half = pit_vector(pit); // one row of steps . inverse
    for (Count row = 0; row < axes; row++) {
        clear_numbers(half, axes);
        for (Count axis = row; axis < axes; axis++)
            add_multiple(half, steps[row * axes + axis], inverse + axis * axes, axes);
        for (Count column = 0; column < axes; column++) {
            covariance[row * axes + column] = dot_product(half, steps + column * axes, axes);
        }
    }
    return covariance;
}

// Find the stationary point of `solved->paraboloid`, and store the deviations and the twist in the pit. Return false if
// it is singular.
bool solve_paraboloid(Pit *pit, SolvedParaboloid *solved) {
    Count axes = pit->axes;
    const Paraboloid *paraboloid = &solved->paraboloid;
    const double *inverse = inverse_curvature(pit, paraboloid);
    if (!inverse) {
        pit_report(pit, SHOT_NEWS_SINGULAR);
        return false;
    }
    double *move = pit_vector(pit);
    for (Count axis = 0; axis < axes; axis++)
        move[axis] = dot_product(inverse + axis * axes, paraboloid->descent, axes);
    Minimum minimum = new_minimum(pit);
    minimum.squares = paraboloid->squares - dot_product(paraboloid->descent, move, axes);
    solved->covariance = untwisted_covariance(pit, paraboloid->steps, inverse);

    pit_estimate_variance(pit, minimum.squares);
    pit_report(pit, SHOT_NEWS_ESTIMATES_FOLLOW);
    for (Count axis = 0; axis < axes; axis++) {
        Count diagonal = axis * axes + axis;
        double step = paraboloid->steps[diagonal];
        double twisted = standard_deviation(pit, paraboloid, axis, inverse[diagonal] * (step * step));
        // Equation 3:
        minimum.position[axis] = pit->centre[axis] + dot_product(paraboloid->steps + axis * axes, move, axes);
        minimum.deviation[axis] = standard_deviation(pit, paraboloid, axis, solved->covariance[diagonal]);
        pit_store_deviations(pit, pit->varied[axis], minimum.position[axis], twisted, minimum.deviation[axis]);
    }
    update_twist(pit, paraboloid);
    solved->unconstrained = minimum;
    return true;
}
