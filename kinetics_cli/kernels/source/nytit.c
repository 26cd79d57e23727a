// NYTIT: emf titrations, by Nernst's equation and a junction term (Brauner, Sillén and Whiteker, 1969, part 9).
#include "point_mixture.h"

// The k, and the ks:
enum { ACID_JUNCTION, ALKALINE_JUNCTION, IMPURITY_ACIDITY, ION_PRODUCT };
enum {
    STANDARD_EMF_OF_A,
    STANDARD_EMF_OF_B,
    VESSEL_ERROR, // in the total of A
    BURETTE_ERROR, // the same
    OVERALL_ERROR, // the same, in both
    VESSEL_IMPURITY, // the total of HX
    OVERALL_IMPURITY, // the same, in both
    RELATIVE_ERROR_OF_B,
};

// In mV: how well a junction potential must agree with the A that it leads to, in the shots and in the exact model.
static const double PUBLISHED_EMF_TOLERANCE = 0.002;
static const double EXACT_EMF_TOLERANCE = 1e-11;
static const int MAX_JUNCTION_ITERATIONS = 200; // it converges in a few, unless it is as large as RT/F
static const int MAX_EXACT_JUNCTION_PASSES = 50; // where it depends on an A that is still to be found

typedef struct {
    const KnownSolutions *known;
    const SpeciesSystem *system;
    const NytitPoints *points;
} NytitData;

// The electrodes at one point, each by the component that it senses. Equations 4 to 7 of the manual.
typedef struct {
    const double *emfs; // as measured
    const double *slopes; // mV for a factor of e
    Stepped standard_emfs[2]; // E0
    Stepped acid_junction; // jac
    Stepped alkaline_junction; // jalk times Kw
    double tolerance;
} Electrodes;

static Electrodes electrodes_at(const TrialPoint *at, const NytitPoints *points) {
    Stepped water = k_at(at, ION_PRODUCT);
    return (Electrodes){
        .emfs = points->emfs[at->row],
        .slopes = points->slopes,
        .standard_emfs = {ks_at(at, STANDARD_EMF_OF_A), ks_at(at, STANDARD_EMF_OF_B)},
        .acid_junction = k_at(at, ACID_JUNCTION),
        .alkaline_junction = real_part(water) > 0 ? k_at(at, ALKALINE_JUNCTION) * water * points->water_scale : 0,
        .tolerance = at->trials->is_exact ? EXACT_EMF_TOLERANCE : PUBLISHED_EMF_TOLERANCE,
    };
}

static Stepped junction_potential(const Electrodes *electrodes, Stepped log_a) {
    Stepped free_a = stepped_exp(log_a);
    return electrodes->acid_junction * free_a + stepped_quotient(electrodes->alkaline_junction, free_a);
}

static Stepped calculated_emf(const Electrodes *electrodes, Count component, const Stepped *logs) {
    Stepped emf = electrodes->standard_emfs[component] + electrodes->slopes[component] * logs[component];
    return emf + junction_potential(electrodes, logs[COMPONENT_A]);
}

static Stepped log_from_emf(const Electrodes *electrodes, Count component, Stepped junction) {
    Stepped difference = electrodes->emfs[component] - electrodes->standard_emfs[component] - junction;
    return stepped_quotient(difference, electrodes->slopes[component]);
}

// Finds A by fixed-point iteration, since the junction potential depends on it (Hure). NaN if that fails.
static Stepped log_a_from_emf(const Electrodes *electrodes) {
    Stepped junction = 0;
    for (int iteration = 0; iteration < MAX_JUNCTION_ITERATIONS; iteration++) {
        Stepped log_a = log_from_emf(electrodes, COMPONENT_A, junction);
        Stepped next_junction = junction_potential(electrodes, log_a);
        if (!stepped_exceeds(next_junction - junction, electrodes->tolerance))
            return log_a;
        junction = next_junction;
    }
    return NAN;
}

static void correct_totals(PointMixture *mixture, double dilution) {
    const TrialPoint *at = mixture->at;
    mixture->totals[COMPONENT_A] += ks_at(at, VESSEL_ERROR) * dilution;
    mixture->totals[COMPONENT_A] += ks_at(at, BURETTE_ERROR) * (1 - dilution);
    mixture->totals[COMPONENT_A] += ks_at(at, OVERALL_ERROR);
    mixture->totals[COMPONENT_B] *= 1 + ks_at(at, RELATIVE_ERROR_OF_B);
    mixture->impurity = ks_at(at, VESSEL_IMPURITY) * dilution + ks_at(at, OVERALL_IMPURITY);
    mixture->acidity = k_at(at, IMPURITY_ACIDITY);
}

// Takes from an emf each component that is not sought, and solves for the others.
static void solve_titration(PointMixture *mixture, const Electrodes *electrodes) {
    const bool *is_sought = mixture->system->is_sought;
    const TrialPoint *at = mixture->at;
    Stepped *logs = mixture->logs;
    if (is_sought[COMPONENT_A]) {
        logs[COMPONENT_A] = mixture->known->logs[at->row * mixture->known->n_components + COMPONENT_A];
    } else {
        logs[COMPONENT_A] = log_a_from_emf(electrodes);
    }
    // Where B comes from its emf and A is sought, the junction potential comes from the last A that was found.
    bool is_circular = is_sought[COMPONENT_A] && !is_sought[COMPONENT_B];
    int passes = is_circular && at->trials->is_exact ? MAX_EXACT_JUNCTION_PASSES : 1;
    for (int pass = 0; pass < passes; pass++) {
        Stepped junction = junction_potential(electrodes, logs[COMPONENT_A]);
        if (!is_sought[COMPONENT_B])
            logs[COMPONENT_B] = log_from_emf(electrodes, COMPONENT_B, junction);
        solve_mixture(mixture);
        if (!stepped_exceeds(junction_potential(electrodes, logs[COMPONENT_A]) - junction, electrodes->tolerance))
            break;
    }
}

// `definition` has the component, whether its emf is compared, and the component that divides the error or else -1.
static Comparison compare_titration(const PointMixture *mixture, const Electrodes *electrodes,
                                    const int64_t *definition) {
    Count component = (Count)definition[0];
    bool compares_emf = definition[1];
    Count per = (Count)definition[2];
    if (compares_emf)
        return (Comparison){electrodes->emfs[component], calculated_emf(electrodes, component, mixture->logs), 1};
    Stepped weight = 1;
    if (per >= 0)
        weight = real_part(mixture->totals[per]) > 0 ? stepped_quotient(1, mixture->totals[per]) : 0;
    Stepped calculated = calculated_total(mixture, component);
    return (Comparison){MILLIMOLAR_PER_MOLAR * mixture->totals[component], MILLIMOLAR_PER_MOLAR * calculated, weight};
}

static void nytit_formula(TrialPoint *at, const void *data) {
    const NytitData *nytit = data;
    Electrodes electrodes = electrodes_at(at, nytit->points);
    PointMixture mixture = open_mixture(at, nytit->system, nytit->known);
    correct_totals(&mixture, nytit->points->dilution[at->row]);
    solve_titration(&mixture, &electrodes);
    store_mixture(&mixture);
    for (Count which = 0; which < at->trials->n_comparisons; which++)
        store_comparison(at, which, compare_titration(&mixture, &electrodes, at->trials->definitions[which]));
}

bool compare_nytit(const PointTrials *trials, const KnownSolutions *known, const SpeciesSystem *system,
                   const NytitPoints *points) {
    return apply_at_points(trials, nytit_formula, &(NytitData){known, system, points});
}
