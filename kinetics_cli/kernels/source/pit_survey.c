// A quadratic model of U by finite differences (LETA, part 6).
//
// In N parameters it takes (N + 1)(N + 2)/2 values of U, with steps that are neither too long nor too short.
#include "pit.h"

static const Count MAX_RESIZINGS = 30; // of one step; a parameter that still has no effect on U sits this shot out
static const Count MAX_RESTARTS = 8; // of the survey, each because a longer step has moved the centre
// Komner lets the centre lie this far above the lowest point, and otherwise aims at the square of the second figure.
static const double VARIANCES_ALLOWED = 2;
static const double VARIANCES_AIMED_AT = 0.7;
// The same as shares of U, for use while there is no variance.
static const double SHARE_ALLOWED = 0.04;
static const double SHARE_AIMED_AT = 0.1;
static const double BLIND_SHRINKING = 0.1; // of a step that has led to where U is not finite
static const double STEP_GROWTH = 10; // of a step that has no effect on U
static const double STEP_FOR_ZERO = 0.001; // of the parameter, in place of a step of zero

// The centre and the steps of one shot, which are adapted while U is evaluated around it.
typedef struct {
    Pit *pit;
    Count axes;
    double *lengths; // (N,): of the steps, with their signs
    double *twist; // (N, N): their directions, as columns of an upper triangle
    double *position; // (N,): of a point to be evaluated
    Count restarts;
    Paraboloid paraboloid;
} Survey;

// Return how far the step along `axis` moves the parameter in `row`.
static double survey_step(const Survey *survey, Count row, Count axis) {
    return survey->twist[row * survey->axes + axis] * survey->lengths[axis];
}

static bool is_raised(const Pit *pit, Count axis) {
    return pit->centre[axis] > pit->values[pit->varied[axis]];
}

static bool any_raised(const Pit *pit) {
    for (Count axis = 0; axis < pit->axes; axis++) {
        if (is_raised(pit, axis))
            return true;
    }
    return false;
}

// Raise the centre until no point of the shot takes a protected parameter below zero (PLUSKA). Say if it has moved.
static bool clear_of_zero(const Survey *survey) {
    Pit *pit = survey->pit;
    bool has_moved = false;
    for (Count row = 0; row < survey->axes; row++) {
        double reach = 0;
        for (Count axis = 0; axis < survey->axes; axis++)
            reach += fabs(survey_step(survey, row, axis));
        if (pit_keeps_positive(pit, pit->varied[row]) && reach > pit->centre[row]) {
            pit->centre[row] = reach;
            has_moved = true;
        }
    }
    return has_moved;
}

// Put the centre at the lowest point, or as near to it as the protected parameters allow.
static void centre_on_lowest(const Survey *survey) {
    Pit *pit = survey->pit;
    for (Count axis = 0; axis < survey->axes; axis++)
        pit->centre[axis] = pit->values[pit->varied[axis]];
    clear_of_zero(survey);
}

// On the upper level, take a rough variance from the lowest point.
static void update_variance(Pit *pit) {
    if (!pit->is_lower_level)
        pit->variance = pit->min_squares / pit->points;
}

// Return the factor for whatever has pushed U at the centre up to `squares`; 1 if it may stay there.
static double shrinking_factor(const Pit *pit, double squares, double reference) {
    if (isinf(squares))
        return BLIND_SHRINKING;
    reference = larger(reference, pit->rounding);
    if (pit->variance > 0 && squares - reference > VARIANCES_ALLOWED * pit->variance) {
        return VARIANCES_AIMED_AT * sqrt(pit->variance / (squares - reference));
    }
    if (pit->variance < 0 && squares / reference - 1 > SHARE_ALLOWED) {
        return SHARE_AIMED_AT / sqrt(squares / reference - 1);
    }
    return 1;
}

// Shrink whichever step moves the parameter in `row` most.
static void shrink_longest_step(Survey *survey, Count row, double factor) {
    Count longest = 0;
    for (Count axis = 1; axis < survey->axes; axis++) {
        if (fabs(survey_step(survey, row, axis)) > fabs(survey_step(survey, row, longest)))
            longest = axis;
    }
    if (longest == row) {
        survey->lengths[row] *= factor;
    } else {
        survey->twist[row * survey->axes + longest] *= factor;
    }
}

// While U at the raised centre is far above `reference`, shrink the steps that raise it (Komner).
static PitPoint lower_centre(Survey *survey, double reference) {
    Pit *pit = survey->pit;
    PitPoint point = pit_evaluate(pit, pit->centre, SHOT_NEWS_TRIAL);
    for (Count resizing = 0; resizing < MAX_RESIZINGS; resizing++) {
        double factor = shrinking_factor(pit, point.squares, reference);
        if (factor == 1 || !any_raised(pit))
            break;
        pit_report(pit, SHOT_NEWS_CENTRE_LOWERED);
        for (Count row = 0; row < survey->axes; row++) {
            if (is_raised(pit, row))
                shrink_longest_step(survey, row, factor);
        }
        caller_restore_lower(pit);
        centre_on_lowest(survey);
        reference = pit->min_squares;
        point = pit_evaluate(pit, pit->centre, SHOT_NEWS_TRIAL);
    }
    survey->paraboloid.squares = point.squares;
    return point;
}

static void choose_centre(Survey *survey) {
    Pit *pit = survey->pit;
    centre_on_lowest(survey);
    survey->paraboloid.squares = pit->min_squares;
    if (isinf(pit->min_squares)) {
        survey->paraboloid.squares = pit_try(pit, pit->centre).squares;
    } else if (any_raised(pit)) {
        PitPoint centre = lower_centre(survey, pit->min_squares);
        if (centre.squares > pit->min_squares)
            return;
        pit_accept(pit, centre);
    }
    update_variance(pit);
}

// Return the position one step along `axis` in a `direction` of 1 or -1, and one ahead along an `earlier` axis.
static const double *position_after(const Survey *survey, Count earlier, Count axis, int direction) {
    const Pit *pit = survey->pit;
    for (Count row = 0; row < survey->axes; row++) {
        double offset = direction * survey_step(survey, row, axis);
        if (earlier != NO_AXIS)
            offset += survey_step(survey, row, earlier);
        double position = pit->centre[row] + offset;
        survey->position[row] = pit_keeps_positive(pit, pit->varied[row]) ? larger(position, 0) : position;
    }
    return survey->position;
}

// Return U at a point of the survey, which is accepted if it is the lowest yet.
static double survey_point(Survey *survey, Count earlier, Count axis, int direction) {
    Pit *pit = survey->pit;
    double lowest_before = pit->min_squares;
    double squares = pit_try(pit, position_after(survey, earlier, axis, direction)).squares;
    if (pit->min_squares < lowest_before) {
        Paraboloid *paraboloid = &survey->paraboloid;
        paraboloid->improving_count = 0;
        if (earlier != NO_AXIS)
            paraboloid->improving[paraboloid->improving_count++] = earlier;
        paraboloid->improving[paraboloid->improving_count++] = axis;
        update_variance(pit);
    }
    return squares;
}

// Return U one step away. A probe only tests the step, and will be no part of the survey.
static double survey_neighbour(Survey *survey, Count axis, int direction, bool is_probe) {
    if (!is_probe)
        return survey_point(survey, NO_AXIS, axis, direction);
    return pit_evaluate(survey->pit, position_after(survey, NO_AXIS, axis, direction), SHOT_NEWS_TRIAL).squares;
}

// Lengthen a step that has no effect (Stegupp). Return true if the centre has had to move.
static bool lengthen_step(Survey *survey, Count axis) {
    Pit *pit = survey->pit;
    pit_report_parameter(pit, SHOT_NEWS_STEP_LENGTHENED, pit->varied[axis]);
    double length = STEP_GROWTH * survey->lengths[axis];
    if (length == 0)
        length = STEP_FOR_ZERO * pit->centre[axis];
    if (length == 0)
        length = 1;
    survey->lengths[axis] = length;
    if (!clear_of_zero(survey))
        return false;
    lower_centre(survey, survey->paraboloid.improving_count ? survey->paraboloid.squares : pit->min_squares);
    return true;
}

// Shorten a step so that it raises U by about one variance (Minskasteg).
static void shorten_step(Survey *survey, Count axis, double curvature, double squares) {
    Pit *pit = survey->pit;
    pit_report_parameter(pit, SHOT_NEWS_STEP_SHORTENED, pit->varied[axis]);
    survey->lengths[axis] *= isfinite(curvature) ? sqrt(squares / (curvature * pit->points)) : BLIND_SHRINKING;
}

// Find U a step ahead and a step behind. Return false if the centre has moved, and the survey must begin again.
static bool step_both_ways(Survey *survey, Count axis, double *ahead, double *behind) {
    Pit *pit = survey->pit;
    bool centre_moved = false;
    for (Count resizing = 0; resizing < MAX_RESIZINGS; resizing++) {
        *ahead = survey_neighbour(survey, axis, 1, centre_moved);
        *behind = survey_neighbour(survey, axis, -1, centre_moved);
        double at_centre = survey->paraboloid.squares;
        double squares = larger(at_centre, pit->rounding);
        double curvature = (*ahead + *behind) / 2 - at_centre; // equation 7
        double change = larger(fabs(*ahead - at_centre), fabs(*behind - at_centre));
        bool is_too_long = curvature * pit->points > 2 * squares;
        bool is_too_short = change < pit_noise(pit, at_centre);
        if (is_too_long) {
            shorten_step(survey, axis, curvature, squares);
        } else if (is_too_short && survey->restarts < MAX_RESTARTS) {
            centre_moved |= lengthen_step(survey, axis);
        } else {
            break;
        }
    }
    return !centre_moved;
}

static void survey_pair(Survey *survey, Count earlier, Count axis) {
    Count axes = survey->axes;
    double *curvature = survey->paraboloid.curvature;
    const double *descent = survey->paraboloid.descent;
    double rise = survey_point(survey, earlier, axis, 1) - survey->paraboloid.squares;
    double unexplained = rise - curvature[axis * axes + axis] - curvature[earlier * axes + earlier];
    double mixed = unexplained / 2 + descent[axis] + descent[earlier];
    curvature[axis * axes + earlier] = mixed;
    curvature[earlier * axes + axis] = mixed;
}

static void clear_paraboloid(Paraboloid *paraboloid, Count axes) {
    for (Count row = 0; row < axes; row++) {
        paraboloid->descent[row] = 0;
        paraboloid->idle[row] = false;
        for (Count column = 0; column < axes; column++)
            paraboloid->curvature[row * axes + column] = row == column;
    }
}

// Evaluate U along each axis and each pair of axes. Return false if the survey must begin again.
static bool fit_paraboloid(Survey *survey) {
    Count axes = survey->axes;
    Paraboloid *paraboloid = &survey->paraboloid;
    clear_paraboloid(paraboloid, axes);
    if (!isfinite(paraboloid->squares))
        return true;
    for (Count axis = 0; axis < axes; axis++) {
        double first_length = survey->lengths[axis];
        double ahead = NAN;
        double behind = NAN;
        if (!step_both_ways(survey, axis, &ahead, &behind))
            return false;
        if (ahead == paraboloid->squares && behind == paraboloid->squares) {
            paraboloid->idle[axis] = true;
            survey->lengths[axis] = first_length;
            continue;
        }
        if (behind < ahead)
            survey->lengths[axis] *= -1; // so that pairs are varied downhill
        paraboloid->descent[axis] = fabs(behind - ahead) / 4;
        paraboloid->curvature[axis * axes + axis] = (ahead + behind) / 2 - paraboloid->squares;
        for (Count earlier = 0; earlier < axis; earlier++) {
            if (!paraboloid->idle[earlier])
                survey_pair(survey, earlier, axis);
        }
    }
    return true;
}

// Fit a paraboloid to U around the lowest point, in the varied parameters.
Paraboloid survey_pit(Pit *pit) {
    Count axes = pit->axes;
    pit->loans = (PitLoans){0};
    Survey survey = {.pit = pit, .axes = axes};
    survey.lengths = pit_vector(pit);
    survey.twist = pit_matrix(pit);
    survey.position = pit_vector(pit);
    survey.paraboloid.steps = pit_matrix(pit);
    survey.paraboloid.descent = pit_vector(pit);
    survey.paraboloid.curvature = pit_matrix(pit);
    survey.paraboloid.idle = pit_flags(pit);
    for (Count row = 0; row < axes; row++) {
        const double *terms = pit->twist + pit->varied[row] * pit->count;
        survey.lengths[row] = pit_step(pit, pit->varied[row]);
        for (Count axis = row; axis < axes; axis++)
            survey.twist[row * axes + axis] = terms[pit->varied[axis]];
    }

    choose_centre(&survey);
    while (!fit_paraboloid(&survey))
        survey.restarts++;
    for (Count row = 0; row < axes; row++) {
        for (Count axis = row; axis < axes; axis++)
            survey.paraboloid.steps[row * axes + axis] = survey_step(&survey, row, axis);
    }
    return survey.paraboloid;
}
