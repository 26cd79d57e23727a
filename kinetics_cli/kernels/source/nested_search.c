// Nested bracketing and regula falsi: the equilibrium solver of part 8 (Arnek, Sillén and Wahlberg, 1969).
//
// B is found for each trial of C, C for each trial of L, and L for each trial of A. Every search starts where it ended
// last, and stops as soon as its balance is within the tolerance of Rurik 8, so U depends a little on the way there.
// Only real parts count.
#include "point_mixture.h"

// This is also the order of Rurik 8.
static const Count INNERMOST_FIRST[MAX_COMPONENTS] = {COMPONENT_B, COMPONENT_C, COMPONENT_L, COMPONENT_A};

static const double COLD_LOG_STEP = 1; // the first step for the first point of a group
static const double WARM_STEP_SHARE = 0.4; // of stegbyt: the first step from a neighbour or from the last solution
static const double MAX_BRACKET_LOG_STEP = 1e4; // no concentration is so far off: the balance has no solution
static const int MAX_ROOT_TRIALS = 2000; // for one balance; regula falsi may creep, but not for so long
static const Count MAX_AMOUNTS_PER_POINT = 100000000; // a second's work, which only searches that all creep can use up
static const double MAX_LOG_CONCENTRATION = 231; // it stands for that of a concentration that overflows on the way

// The search for the free concentration of one component at one point (Kalle).
typedef struct {
    Count component;
    double total;
    double tolerance;
    double log; // of the free concentration: the start, and afterwards the solution
    double step;
} ComponentSearch;

typedef struct {
    const PointMixture *mixture;
    const SpeciesSystem *system;
    double switch_step;
    bool b_is_mononuclear;
    ComponentSearch searches[MAX_COMPONENTS]; // from the innermost outward
    Count amounts_calculated;
} NestedSearch;

// Returns the logarithms of the species, as far as the searches outside the innermost `depth` fix them.
static double *logs_at_depth(const NestedSearch *nest, Count depth) {
    return nest->system->species_logs + depth * nest->system->n_species;
}

static void exponentiate_species(NestedSearch *nest, const double *logs) {
    const SpeciesSystem *system = nest->system;
    bool overflows = false;
    for (Count species = 0; species < system->n_species; species++) {
        system->amounts[species] = exp(logs[species]);
        overflows |= system->amounts[species] == INFINITY;
    }
    for (Count species = 0; overflows && species < system->n_species; species++)
        system->amounts[species] = exp(smaller(logs[species], MAX_LOG_CONCENTRATION));
    nest->amounts_calculated += system->n_species;
}

// Where no species holds more than one B, its balance is linear and needs no search (Byksis).
static bool solve_mononuclear(NestedSearch *nest, ComponentSearch *search, const double *logs) {
    const SpeciesSystem *system = nest->system;
    exponentiate_species(nest, logs);
    double free_b = search->total / total_of(system, system->amounts, COMPONENT_B);
    if (!(0 < free_b && free_b < INFINITY))
        return false;
    search->log = log(free_b);
    for (Count species = 0; species < system->n_species; species++) {
        if (coefficient_of(system, species, COMPONENT_B) != 0)
            system->amounts[species] *= free_b;
    }
    return true;
}

static bool meet_inner_balances(NestedSearch *nest, Count depth);

// Returns the calculated total less the given one, with the inner balances met; NaN if they cannot be.
static double excess_at_depth(NestedSearch *nest, Count depth) {
    const SpeciesSystem *system = nest->system;
    const ComponentSearch *search = &nest->searches[depth - 1];
    const double *fixed = logs_at_depth(nest, depth);
    double *inner = logs_at_depth(nest, depth - 1);
    for (Count species = 0; species < system->n_species; species++)
        inner[species] = fixed[species] + coefficient_of(system, species, search->component) * search->log;
    if (!meet_inner_balances(nest, depth - 1))
        return NAN;
    double total = total_of(system, system->amounts, search->component);
    double impurity = real_part(nest->mixture->impurity);
    if (search->component == COMPONENT_A && impurity != 0) {
        double acidity = real_part(nest->mixture->acidity);
        total -= impurity * acidity / (acidity + exp(smaller(search->log, MAX_LOG_CONCENTRATION)));
    }
    return total - search->total;
}

// The latest trial on one side of the root.
typedef struct {
    bool is_known;
    double log;
    double excess;
} RootSide;

// Doubles the step until the root is passed, halves it until it is below stegbyt, and then draws chords.
static bool find_root(NestedSearch *nest, Count depth) {
    ComponentSearch *search = &nest->searches[depth - 1];
    RootSide below = {0};
    RootSide above = {0};
    for (int trial = 0; trial < MAX_ROOT_TRIALS && nest->amounts_calculated < MAX_AMOUNTS_PER_POINT; trial++) {
        double excess = excess_at_depth(nest, depth);
        if (isnan(excess))
            return false;
        if (fabs(excess) < search->tolerance)
            return true;
        *(excess > 0 ? &above : &below) = (RootSide){true, search->log, excess};

        bool is_bracketed = below.is_known && above.is_known;
        if (is_bracketed && search->step < nest->switch_step) {
            double chord = below.log - below.excess * (above.log - below.log) / (above.excess - below.excess);
            if (chord == below.log || chord == above.log)
                return true; // the tolerance is below the rounding
            search->log = chord;
            continue;
        }
        if (is_bracketed) {
            search->step *= 0.5;
        } else if (trial > 0) {
            search->step *= 2;
        }
        if (search->step > MAX_BRACKET_LOG_STEP)
            return false;
        search->log += excess > 0 ? -search->step : search->step;
    }
    return false;
}

// Meets the innermost `depth` balances, and leaves the concentrations in `amounts`. Returns false if that fails.
static bool meet_inner_balances(NestedSearch *nest, Count depth) {
    if (depth == 0) {
        exponentiate_species(nest, logs_at_depth(nest, 0));
        return true;
    }
    ComponentSearch *search = &nest->searches[depth - 1];
    if (search->component == COMPONENT_B && nest->b_is_mononuclear)
        return solve_mononuclear(nest, search, logs_at_depth(nest, depth));
    return find_root(nest, depth);
}

// Returns the place of a component among the values of Rurik 8, which leaves out those that the problem lacks.
static Count place_in_rurik_8(const SpeciesSystem *system, Count component) {
    return component == COMPONENT_A ? system->n_components - 1 : component - 1;
}

// Gives each search its total, its tolerance, its start and its first step. Returns their number.
static Count start_searches(NestedSearch *nest, bool lacks_b) {
    const SpeciesSystem *system = nest->system;
    const KnownSolutions *known = nest->mixture->known;
    Count row = nest->mixture->at->row;
    bool is_cold = known->opens_group[row] && !known->is_solved[row];
    Count depth = 0;
    for (Count level = 0; level < MAX_COMPONENTS; level++) {
        Count component = INNERMOST_FIRST[level];
        if (component >= system->n_components || !system->is_sought[component])
            continue;
        if (component == COMPONENT_B && lacks_b)
            continue;
        Count place = place_in_rurik_8(system, component);
        ComponentSearch *search = &nest->searches[depth++];
        search->component = component;
        search->total = real_part(nest->mixture->totals[component]);
        search->step = is_cold ? COLD_LOG_STEP : WARM_STEP_SHARE * nest->switch_step;
        search->tolerance = known->tolerances[place];
        if (component != COMPONENT_A && search->total > 0)
            search->tolerance *= search->total;
        search->log = known->is_solved[row] ? known->logs[row * known->n_components + component] : known->starts[place];
    }
    return depth;
}

// Keeps a point's solution, if it is finite. Its first one is also the start for the next point.
static void remember_solution(const PointMixture *mixture) {
    const KnownSolutions *known = mixture->known;
    Count row = mixture->at->row;
    for (Count component = 0; component < known->n_components; component++) {
        if (!isfinite(real_part(mixture->logs[component])))
            return;
    }
    for (Count component = 0; component < known->n_components; component++) {
        double log_free = real_part(mixture->logs[component]);
        bool is_present = component == COMPONENT_A || real_part(mixture->totals[component]) > 0;
        if (is_present && !known->is_solved[row])
            known->starts[place_in_rurik_8(mixture->system, component)] = log_free;
        known->logs[row * known->n_components + component] = log_free;
    }
    known->is_solved[row] = true;
}

void search_nested(PointMixture *mixture) {
    const SpeciesSystem *system = mixture->system;
    NestedSearch nest = {.mixture = mixture, .system = system, .switch_step = *mixture->known->switch_step};
    bool lacks_b = system->is_sought[COMPONENT_B] && lacks_component(mixture, COMPONENT_B);
    Count depth = start_searches(&nest, lacks_b);
    double *fixed = logs_at_depth(&nest, depth);
    nest.b_is_mononuclear = true;
    for (Count species = 0; species < system->n_species; species++) {
        double count_of_b = coefficient_of(system, species, COMPONENT_B);
        if (count_of_b != 0 && count_of_b != 1)
            nest.b_is_mononuclear = false;
        double log_constant = larger(log(real_part(load_stepped(system->constants[species]))), LOG_OF_ZERO);
        double known_terms = real_part(known_log_terms(mixture, species));
        if (lacks_b)
            known_terms += LOG_OF_ZERO * count_of_b;
        fixed[species] = log_constant + system->offsets[species] + known_terms;
    }

    bool is_solved = meet_inner_balances(&nest, depth);
    mixture->at->work += nest.amounts_calculated;
    if (!is_solved) {
        for (Count component = 0; component < system->n_components; component++)
            mixture->logs[component] = NAN;
        return;
    }
    if (lacks_b)
        mixture->logs[COMPONENT_B] = LOG_OF_ZERO;
    for (Count level = 0; level < depth; level++)
        mixture->logs[nest.searches[level].component] = nest.searches[level].log;
    remember_solution(mixture);
}
