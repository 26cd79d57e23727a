// One iteration of pit mapping, a "shot" (parts 6 and 7).
//
// It surveys U, tests the calculated minimum (PROVA), and follows up a lower point that was hit by chance (SLUSS).
#include "pit.h"

// That SLUSS makes, where moving two parameters together has hit the lowest point:
static const Count SHOTS_AT_A_PAIR = 2;

// Evaluate U where the parameters stand, if it is not known. The original skips this if it raises its centre.
void evaluate_initial_guess(Pit *pit) {
    if (!isinf(pit->min_squares))
        return;
    for (Count index = 0; index < pit->count; index++) {
        if (pit->is_protected[index])
            pit->values[index] = larger(pit->values[index], 0);
    }
    for (Count axis = 0; axis < pit->axes; axis++)
        pit->centre[axis] = pit->values[pit->varied[axis]];
    pit_try(pit, pit->centre);
}

// Check U with nothing varied, and make it the one to beat.
void evaluate_in_place(Pit *pit) {
    pit_accept(pit, pit_check_minimum(pit, pit->centre));
}

// Go to the calculated `minimum` if U is lowest there, and otherwise back to the lowest point (PROVA).
static bool accept_if_lowest(Pit *pit, const Minimum *minimum) {
    if (minimum) {
        PitPoint trial = pit_check_minimum(pit, minimum->position);
        if (trial.squares <= pit->min_squares || (pit_is_quadratic(pit) && isfinite(trial.squares))) {
            pit_accept(pit, trial);
            return true;
        }
    }
    caller_restore_lower(pit);
    return false;
}

// Survey U, and test the minimum that has no protected parameter below zero. Say whether it has been accepted.
static bool survey_and_check(Pit *pit, SolvedParaboloid *solved) {
    solved->paraboloid = survey_pit(pit);
    if (!solve_paraboloid(pit, solved))
        return accept_if_lowest(pit, NULL);
    Minimum minimum = best_reduced_minimum(pit, solved, 0);
    return accept_if_lowest(pit, &minimum);
}

static void report_chance_minimum(Pit *pit, const Count *indices, Count count) {
    pit_report_point(pit, SHOT_NEWS_CHANCE_MINIMUM, indices, count, pit->min_squares, pit->values);
}

static double *twist_term(const Pit *pit, const Count *pair) {
    return pit->twist + pair[0] * pit->count + pair[1];
}

// Adjust two parameters alone, starting along their untwisted axes.
static void shoot_at_pair(Pit *pit, const Count *pair, const Count *all_varied) {
    double term_among_all = *twist_term(pit, pair);
    *twist_term(pit, pair) = 0;
    pit_vary(pit, pair, 2);
    for (Count shot = 0; shot < SHOTS_AT_A_PAIR; shot++) {
        SolvedParaboloid solved;
        if (!survey_and_check(pit, &solved))
            report_chance_minimum(pit, NULL, 0);
    }
    if (pit->twists_by_position) {
        double term_of_pair = *twist_term(pit, pair);
        *twist_term(pit, pair) = term_among_all;
        *twist_term(pit, all_varied) = term_of_pair;
    }
}

// After a calculated minimum that was too high, go on with the parameters that led to a lower point (SLUSS).
static void follow_chance_minimum(Pit *pit, const Paraboloid *paraboloid) {
    Count count = paraboloid->improving_count;
    if (!count) {
        pit_report(pit, SHOT_NEWS_NO_IMPROVEMENT);
        return;
    }
    const Count *all_varied = pit->varied;
    Count all_axes = pit->axes;
    Count improving[2] = {0};
    for (Count each = 0; each < count; each++)
        improving[each] = all_varied[paraboloid->improving[each]];
    report_chance_minimum(pit, improving, count);
    for (Count each = 0; each < count; each++) {
        pit_vary(pit, &improving[each], 1);
        search_line(pit, pit->values[improving[each]]);
    }
    if (count == 2)
        shoot_at_pair(pit, improving, all_varied);
    pit_vary(pit, all_varied, all_axes);
}

// Make one shot in the varied parameters. They end at the lowest point met, to within tolU.
void shoot(Pit *pit) {
    if (pit->axes == 0) {
        pit_accept(pit, pit_evaluate(pit, pit->centre, SHOT_NEWS_TRIAL));
    } else if (pit->axes == 1) {
        search_line(pit, pit->values[pit->varied[0]]);
    } else {
        SolvedParaboloid solved;
        if (!survey_and_check(pit, &solved))
            follow_chance_minimum(pit, &solved.paraboloid);
    }
}

static Count count_held(const Pit *pit, const Minimum *minimum) {
    Count count = 0;
    for (Count axis = 0; axis < pit->axes; axis++)
        count += minimum->held[axis];
    return count;
}

// Say whether a reduced minimum is no saddle, and has not cost too much.
static bool is_trustworthy(const Pit *pit, const Minimum *minimum, double threshold) {
    for (Count axis = 0; axis < pit->axes; axis++) {
        if (!minimum->held[axis] && minimum->deviation[axis] < 0)
            return false;
    }
    Count held = count_held(pit, minimum);
    if (!held)
        return true;
    // Equation 16: dropping parameters that are not significant cannot raise U beyond this.
    double max_rise = (double)held * (threshold * threshold) / fmax(1, pit_degrees_of_freedom(pit));
    return !(minimum->squares > pit->min_squares * (1 + max_rise));
}

// Make the species selector's last shot at a model (part 7), and flag as `rejected` (N,) the parameters that are below
// `threshold` standard deviations. Return false if the paraboloid cannot be trusted to say.
bool shoot_and_reject(Pit *pit, double threshold, bool *rejected) {
    if (pit->axes == 1) {
        Count index = pit->varied[0];
        search_line(pit, pit->values[index]);
        rejected[0] = pit->is_protected[index] && pit->values[index] <= threshold * larger(pit->deviation[index], 0);
        return true;
    }
    SolvedParaboloid solved = {.paraboloid = survey_pit(pit)};
    if (!solve_paraboloid(pit, &solved)) {
        caller_restore_lower(pit);
        follow_chance_minimum(pit, &solved.paraboloid);
        return false;
    }
    Minimum minimum = best_reduced_minimum(pit, &solved, threshold);
    if (!is_trustworthy(pit, &minimum, threshold)) {
        if (!accept_if_lowest(pit, &minimum))
            follow_chance_minimum(pit, &solved.paraboloid);
        return false;
    }
    if (!count_held(pit, &minimum)) {
        pit_accept(pit, pit_check_minimum(pit, minimum.position));
        return true;
    }
    for (Count axis = 0; axis < pit->axes; axis++) {
        pit->values[pit->varied[axis]] = minimum.position[axis];
        rejected[axis] = minimum.held[axis];
    }
    estimate_rejected(pit, &solved, minimum.held);
    return true;
}
