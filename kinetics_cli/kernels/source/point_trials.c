#include "point_trials.h"

// Concentrations to calculate before a kernel returns, so that signals and the clock are heeded.
static const Count AMOUNTS_PER_CALL = 2000000;

bool apply_at_points(const PointTrials *trials, PointFormula *formula, const void *data) {
    Count all = trials->n_trials * trials->n_points;
    if (*trials->done == 0)
        *trials->squares = 0;
    Count work = 0;
    while (*trials->done < all && work < AMOUNTS_PER_CALL) {
        Count next = (Count)(*trials->done)++;
        Count trial = next / trials->n_points;
        Count point = next % trials->n_points;
        TrialPoint at = {.trials = trials, .point = point, .row = (Count)trials->rows[point]};
        for (Count direction = 0; direction < trials->n_directions; direction++) {
            at.lane = trial * trials->n_directions + direction;
            formula(&at, data);
        }
        work += at.work + trials->n_directions * trials->n_k;
    }
    return *trials->done == all;
}

Stepped k_at(const TrialPoint *at, Count index) {
    const PointTrials *trials = at->trials;
    return index < trials->n_k ? load_stepped(trials->k[at->lane * trials->n_k + index]) : 0;
}

Stepped ks_at(const TrialPoint *at, Count index) {
    const PointTrials *trials = at->trials;
    Count group = at->lane * trials->n_groups + (Count)trials->groups[at->point];
    return index < trials->n_ks ? load_stepped(trials->ks[group * trials->n_ks + index]) : 0;
}

void store_comparison(const TrialPoint *at, Count which, Comparison comparison) {
    const PointTrials *trials = at->trials;
    double (*parts)[2] = trials->compared[(at->lane * trials->n_comparisons + which) * trials->n_points + at->point];
    Stepped error = (comparison.calculated - comparison.observed) * comparison.weight;
    store_stepped(parts[0], comparison.observed);
    store_stepped(parts[1], comparison.calculated);
    store_stepped(parts[2], comparison.weight);
    store_stepped(parts[3], error);
    if (which == 0)
        *trials->squares += real_part(error) * real_part(error);
}
