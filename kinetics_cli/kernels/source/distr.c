// DISTR: distribution between two liquids (Liem, Acta Chemica Scandinavica 25, 1521, 1971).
//
// The totals count the species of both phases, per volume of phase 0.
#include "point_mixture.h"

static const double MIN_DISTRIBUTION_RATIO = 1e-30; // it keeps the logarithm finite where nothing is extracted

typedef struct {
    const KnownSolutions *known;
    const SpeciesSystem *system;
    const DistrPoints *points;
} DistrData;

// How much of one component each phase holds.
typedef struct {
    Stepped aqueous;
    Stepped organic;
} Partition;

static Partition partition_of(const PointMixture *mixture, const DistrPoints *points, Count component) {
    Partition partition = {0, 0};
    for (Count species = 0; species < mixture->system->n_species; species++) {
        Stepped amount = concentration_of(mixture, species) * coefficient_of(mixture->system, species, component);
        *(points->phase[species] != 0 ? &partition.organic : &partition.aqueous) += amount;
    }
    return partition;
}

static Comparison compare_extraction(int64_t measure, double observed, Stepped calculated) {
    switch (measure) {
    case DISTR_MEASURE_LOG_RATIO:
        return (Comparison){log10(observed), stepped_log10(real_part(calculated) < 0 ? -calculated : calculated), 1};
    case DISTR_MEASURE_OVER_CALCULATED:
        return (Comparison){observed, calculated, stepped_quotient(-1, calculated)};
    case DISTR_MEASURE_OVER_OBSERVED:
        return (Comparison){observed, calculated, 1 / observed};
    case DISTR_MEASURE_DIFFERENCE:
        return (Comparison){observed, calculated, -1};
    default: // DISTR_MEASURE_PLAIN
        return (Comparison){observed, calculated, 1};
    }
}

static void distr_formula(TrialPoint *at, const void *data) {
    const DistrData *distr = data;
    const DistrPoints *points = distr->points;
    double volume_ratio = points->volume_ratio[at->row];
    PointMixture mixture = open_mixture(at, distr->system, distr->known);
    for (Count species = 0; species < distr->system->n_species; species++)
        distr->system->offsets[species] += log(volume_ratio) * points->phase[species];
    solve_mixture(&mixture);
    store_mixture(&mixture);

    Partition of_b = partition_of(&mixture, points, COMPONENT_B);
    Stepped ratio = stepped_quotient(stepped_quotient(of_b.organic, of_b.aqueous), volume_ratio);
    if (real_part(ratio) <= 0)
        ratio = MIN_DISTRIBUTION_RATIO;
    for (Count which = 0; which < at->trials->n_comparisons; which++) {
        // The component of which the amount or else the distribution ratio is compared, and a `DistrMeasure`.
        const int64_t *definition = at->trials->definitions[which];
        Stepped calculated = ratio;
        if (definition[0] == COMPONENT_A) {
            Partition of_a = partition_of(&mixture, points, COMPONENT_A);
            calculated = of_a.aqueous + of_a.organic * volume_ratio;
        }
        store_comparison(at, which, compare_extraction(definition[1], points->measured[at->row], calculated));
    }
}

bool compare_distr(const PointTrials *trials, const KnownSolutions *known, const SpeciesSystem *system,
                   const DistrPoints *points) {
    return apply_at_points(trials, distr_formula, &(DistrData){known, system, points});
}
