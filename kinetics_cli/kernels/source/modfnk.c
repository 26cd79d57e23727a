// MODFNK: a sum of terms that are linear in the k, or the emf of a strong acid and base.
#include "point_trials.h"

static const int IMPURITY_ITERATIONS = 4; // the original's count; the impurity is small beside the base

// The ks of the strong acid. Its k are NYTIT's first four.
enum { ACID_STANDARD_EMF = 0, ACID_VESSEL_ERROR = 2, ACID_BURETTE_ERROR = 3, ACID_IMPURITY = 6, ACID_SLOPE = 7 };

static void store_modfnk(const TrialPoint *at, const ModfnkPoints *points, Stepped calculated) {
    for (Count which = 0; which < at->trials->n_comparisons; which++)
        store_comparison(at, which, (Comparison){points->observed[at->row], calculated, points->weight[at->row]});
}

// A term whose k is zero is zero, even where its basis function is infinite.
static void linear_formula(TrialPoint *at, const void *data) {
    const ModfnkPoints *points = data;
    Stepped sum = 0;
    for (Count term = 0; term < points->n_terms; term++) {
        Stepped coefficient = k_at(at, term);
        if (coefficient != 0)
            sum += coefficient * points->basis[at->row * points->n_terms + term];
    }
    store_modfnk(at, points, sum);
}

bool compare_linear_terms(const PointTrials *trials, const ModfnkPoints *points) {
    return apply_at_points(trials, linear_formula, points);
}

typedef struct {
    const ModfnkPoints *points;
    const StrongAcidPoints *acid;
} StrongAcidData;

// Returns the concentration of strong acid less that of strong base.
static Stepped acid_excess(const TrialPoint *at, const StrongAcidPoints *acid) {
    double volume = acid->first_volume[at->row];
    double added = acid->added[at->row];
    Stepped in_vessel = acid->in_vessel[at->row] + ks_at(at, ACID_VESSEL_ERROR);
    Stepped in_burette = acid->in_burette[at->row] + ks_at(at, ACID_BURETTE_ERROR);
    return stepped_quotient(volume * in_vessel + added * in_burette, volume + added);
}

static void strong_acid_formula(TrialPoint *at, const void *data) {
    const StrongAcidData *titration = data;
    const double *scales = titration->acid->scales;
    Stepped acid_junction = k_at(at, 0) * scales[0];
    Stepped alkaline_junction = k_at(at, 1) * scales[1];
    Stepped acidity = k_at(at, 2) * scales[2];
    Stepped ion_product = k_at(at, 3) * scales[3];

    Stepped excess = acid_excess(at, titration->acid);
    Stepped protons = excess;
    Stepped hydroxide = 0;
    if (!(real_part(excess) > 0)) {
        hydroxide = -excess;
        for (int iteration = 0; iteration < IMPURITY_ITERATIONS; iteration++) {
            protons = stepped_quotient(ion_product, hydroxide);
            hydroxide = -excess - stepped_quotient(ks_at(at, ACID_IMPURITY) * acidity, acidity + protons);
        }
        protons = stepped_quotient(ion_product, hydroxide);
    }
    Stepped log_protons = real_part(protons) > 0 ? stepped_log10(protons) : NAN;
    Stepped emf = ks_at(at, ACID_STANDARD_EMF) + ks_at(at, ACID_SLOPE) * log_protons;
    store_modfnk(at, titration->points, emf + acid_junction * protons + alkaline_junction * hydroxide);
}

bool compare_strong_acid(const PointTrials *trials, const ModfnkPoints *points, const StrongAcidPoints *acid) {
    return apply_at_points(trials, strong_acid_formula, &(StrongAcidData){points, acid});
}
