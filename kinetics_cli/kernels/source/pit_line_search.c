// A line search by parabolic interpolation: the shot in one parameter (ENSAM, part 6).
//
// It copes with an initial guess however bad, because it first looks for three points on which U curves upward.
#include "pit.h"

static const Count MAX_LINE_MOVES = 300; // the paper lets a parameter with no influence grow until it overflows
static const double MAX_LINE_STEP = 1e100; // for the same reason
// Times the noise: a skew pit whose points differ by less has been narrowed down far enough.
static const double MIN_UNEVENNESS = 1.05;
// A centre within this factor of what stands in for zero calls for a smaller stand-in.
static const double NEAR_STAND_IN = 100;
// Relative: a calculated minimum this near to the centre differs from it by rounding alone.
static const double VERTEX_AT_CENTRE = 1e-12;

typedef struct {
    double position;
    double squares;
    Count slot;
} LinePoint;

// U at centre - step (`left`), at the centre (`middle`) and at centre + step (`right`).
typedef struct {
    Pit *pit;
    Count index;
    bool kept_positive;
    bool closing_on_zero; // the last move was that of figure 5
    double centre;
    double step;
    LinePoint left;
    LinePoint middle;
    LinePoint right;
} Triplet;

static LinePoint latest_point(const Triplet *triplet, PitPoint point) {
    return (LinePoint){triplet->pit->trial[triplet->index], point.squares, point.slot};
}

static LinePoint try_position(const Triplet *triplet, double position) {
    triplet->pit->centre[0] = triplet->centre;
    return latest_point(triplet, pit_try(triplet->pit, &position));
}

static LinePoint check_vertex(const Triplet *triplet, double vertex) {
    if (triplet->pit->is_protected[triplet->index])
        vertex = larger(vertex, 0);
    return latest_point(triplet, pit_check_minimum(triplet->pit, &vertex));
}

static void accept_point(const Triplet *triplet, LinePoint point) {
    triplet->pit->trial[triplet->index] = point.position;
    pit_accept(triplet->pit, (PitPoint){point.squares, point.slot});
}

static Triplet first_triplet(Pit *pit, double guess) {
    Count index = pit->varied[0];
    Triplet triplet = {
        .pit = pit,
        .index = index,
        .kept_positive = pit_keeps_positive(pit, index),
        .centre = guess,
        .step = pit_step(pit, index),
        .middle = {pit->values[index], pit->min_squares, pit->lowest_slot},
    };
    if (triplet.kept_positive)
        triplet.centre = larger(triplet.centre, triplet.step); // PLUSKA
    if (triplet.centre != triplet.middle.position || isinf(pit->min_squares)) {
        triplet.middle = try_position(&triplet, triplet.centre);
    }
    triplet.right = try_position(&triplet, triplet.centre + triplet.step);
    triplet.left = try_position(&triplet, triplet.centre - triplet.step);
    return triplet;
}

// Return half the second difference.
static double curvature_of(const Triplet *triplet) {
    return (triplet->left.squares + triplet->right.squares) / 2 - triplet->middle.squares;
}

// Return the change in U from left to right.
static double rise_of(const Triplet *triplet) {
    return triplet->right.squares - triplet->left.squares;
}

// Span from zero to the present centre (figure 5).
static void close_on_zero(Triplet *triplet, bool evaluate_zero) {
    triplet->centre /= 2;
    triplet->step = triplet->centre;
    triplet->right = triplet->middle;
    triplet->closing_on_zero = true;
    if (evaluate_zero || triplet->centre < NEAR_STAND_IN * triplet->left.position) {
        triplet->left = try_position(triplet, 0);
    }
    triplet->middle = try_position(triplet, triplet->centre);
}

// Go on downhill, with twice the step (figure 4, I and II A).
static void move_right(Triplet *triplet) {
    triplet->centre += triplet->step;
    triplet->step *= 2;
    triplet->closing_on_zero = false;
    triplet->middle = triplet->right;
    triplet->right = try_position(triplet, triplet->centre + triplet->step);
}

// Do as `move_right` does, unless that would take a protected parameter below zero.
static void move_left(Triplet *triplet) {
    if (triplet->kept_positive && triplet->centre < 3 * triplet->step) {
        close_on_zero(triplet, true);
        return;
    }
    triplet->centre -= triplet->step;
    triplet->step *= 2;
    triplet->middle = triplet->left;
    triplet->left = try_position(triplet, triplet->centre - triplet->step);
}

// Span two steps upward from the point at zero.
static void restart_from_zero(Triplet *triplet, LinePoint zero, double step) {
    triplet->centre = step;
    triplet->step = step;
    triplet->closing_on_zero = false;
    triplet->left = zero;
    triplet->middle = try_position(triplet, step);
    triplet->right = try_position(triplet, 2 * step);
}

typedef enum { MOVED_RIGHT, MOVED_LEFT, STAYED } Halving;

// Halve the step around the lowest of the three (figure 4, II B), and say what has become of the centre.
static Halving halve_triplet(Triplet *triplet) {
    triplet->step /= 2;
    triplet->closing_on_zero = false;
    LinePoint right = try_position(triplet, triplet->centre + triplet->step);
    if (right.squares < triplet->middle.squares) {
        triplet->centre += triplet->step;
        triplet->left = triplet->middle;
        triplet->middle = right;
        return MOVED_RIGHT;
    }
    LinePoint left = try_position(triplet, triplet->centre - triplet->step);
    if (left.squares < triplet->middle.squares) {
        triplet->centre -= triplet->step;
        triplet->right = triplet->middle;
        triplet->middle = left;
        return MOVED_LEFT;
    }
    triplet->left = left;
    triplet->right = right;
    return STAYED;
}

// Give a step to a parameter along which U curves downward all the way to zero.
static void end_at_zero(const Triplet *triplet) {
    Pit *pit = triplet->pit;
    pit_report(pit, SHOT_NEWS_CONCAVE_TO_ZERO);
    double variance = pit_estimate_variance(pit, pit->min_squares);
    double step = 2 * triplet->centre;
    if (variance > 0 && rise_of(triplet) > 0)
        step *= variance / rise_of(triplet);
    pit_store_deviations(pit, triplet->index, 0, -step, -step);
}

// Make one move toward three points that curve upward. Return false if there is no use in more.
static bool seek_upward_curvature(Triplet *triplet) {
    double noise = pit_noise(triplet->pit, triplet->middle.squares);
    if (!isfinite(curvature_of(triplet))) {
        halve_triplet(triplet);
    } else if (triplet->closing_on_zero && rise_of(triplet) < noise) {
        end_at_zero(triplet);
        return false;
    } else if (triplet->closing_on_zero) {
        close_on_zero(triplet, false);
    } else if (rise_of(triplet) > noise) {
        move_left(triplet);
    } else if (triplet->step < MAX_LINE_STEP) {
        move_right(triplet);
    } else {
        return false;
    }
    return true;
}

// Return the position of the parabola's minimum, and store the standard deviation there.
static double vertex_of_parabola(const Triplet *triplet) {
    double curvature = curvature_of(triplet);
    double move = -rise_of(triplet) / (4 * curvature);
    double vertex = triplet->centre + triplet->step * move;
    double variance = pit_estimate_variance(triplet->pit, triplet->middle.squares - curvature * move * move);
    double deviation = variance > 0 ? triplet->step * sqrt(variance / curvature) : -triplet->step;
    pit_store_deviations(triplet->pit, triplet->index, vertex, deviation, deviation);
    return vertex;
}

// Move the triplet after a vertex that proved too high. Return false if no better parabola is to be had.
static bool seek_better_parabola(Triplet *triplet, double vertex) {
    if (triplet->middle.squares > triplet->left.squares) {
        move_left(triplet);
        return true;
    }
    if (triplet->middle.squares > triplet->right.squares) {
        move_right(triplet);
        return true;
    }
    Halving halving = halve_triplet(triplet);
    if (halving == MOVED_RIGHT)
        return true;
    double size = fmax(fabs(vertex), fabs(triplet->centre));
    if (halving == STAYED && fabs(vertex - triplet->centre) <= VERTEX_AT_CENTRE * size)
        return false;

    double latest = halving == STAYED ? triplet->left.squares : triplet->middle.squares;
    double unevenness = larger(curvature_of(triplet), latest - triplet->middle.squares);
    unevenness = larger(unevenness, latest - triplet->pit->min_squares);
    return unevenness >= MIN_UNEVENNESS * pit_noise(triplet->pit, triplet->middle.squares);
}

// Draw parabolas until the vertex of one is as low as any point met.
static void draw_parabolas(Triplet *triplet) {
    Pit *pit = triplet->pit;
    bool second_chance = false; // a parameter that has come to zero gets one more parabola, with a shorter step
    for (Count move = 0; move < MAX_LINE_MOVES; move++) {
        double curvature = curvature_of(triplet);
        bool curves_upward = pit_noise(pit, triplet->middle.squares) <= curvature && curvature < INFINITY;
        if (!curves_upward) {
            if (seek_upward_curvature(triplet))
                continue;
            return;
        }

        double vertex = vertex_of_parabola(triplet);
        bool is_negative = vertex < 0 && triplet->kept_positive;
        if (is_negative)
            pit_report_parameter(pit, SHOT_NEWS_NEGATIVE_PARAMETERS, triplet->index);
        bool left_is_zero = triplet->closing_on_zero || (second_chance && triplet->centre == triplet->step);
        second_chance = is_negative && !second_chance;
        LinePoint trial = is_negative && left_is_zero ? triplet->left : check_vertex(triplet, vertex);

        bool is_lowest = trial.squares <= pit->min_squares * (1 + pit->tolerance);
        if (is_lowest || (pit_is_quadratic(pit) && trial.squares < INFINITY)) {
            accept_point(triplet, trial);
            if (!second_chance)
                return;
            restart_from_zero(triplet, trial, fabs(pit->step_basis[triplet->index]) / 2);
        } else {
            second_chance = false;
            if (!seek_better_parabola(triplet, vertex))
                return;
        }
    }
}

// Minimise U in the one varied parameter, from `guess`.
void search_line(Pit *pit, double guess) {
    Triplet triplet = first_triplet(pit, guess);
    if (isfinite(pit->min_squares))
        draw_parabolas(&triplet);
    caller_restore_lower(pit);
}
