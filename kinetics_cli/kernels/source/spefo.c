// SPEFO: the concentrations that the absorptivities multiply in Beer's law (Sillén and Warnqvist, 1969, part 10).
#include "point_mixture.h"

typedef struct {
    const KnownSolutions *known;
    const SpeciesSystem *system;
} SpefoData;

static void spefo_formula(TrialPoint *at, const void *data) {
    const SpefoData *spefo = data;
    const PointTrials *trials = at->trials;
    PointMixture mixture = open_mixture(at, spefo->system, spefo->known);
    solve_mixture(&mixture);
    double (*concentrations)[2] = trials->concentrations + (at->lane * trials->n_points + at->point) * trials->n_wanted;
    for (Count species = 0; species < smaller_count(trials->n_wanted, spefo->system->n_species); species++)
        store_stepped(concentrations[species], concentration_of(&mixture, species));
}

bool speciate_spefo(const PointTrials *trials, const KnownSolutions *known, const SpeciesSystem *system) {
    return apply_at_points(trials, spefo_formula, &(SpefoData){known, system});
}
