// Nested bracketing and regula falsi: the equilibrium solver of part 8 (Arnek, Sillén and Wahlberg, 1969).
//
// B is found for each trial of C, C for each trial of L, and L for each trial of A. Every search starts where it ended
// last, and stops as soon as its balance is within the tolerance of Rurik 8, so U depends a little on the way there.
// There is one trial and one direction, and only real parts count.
#include "point_balances.h"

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
    const PointBalances *balances;
    double switch_step;
    bool b_is_mononuclear;
    double impurity;
    ComponentSearch searches[MAX_COMPONENTS]; // from the innermost outward
    Count amounts_calculated;
} NestedSearch;

// Returns the logarithms of the species, as far as the searches outside the innermost `depth` fix them.
static double *logs_at_depth(const NestedSearch *nest, Count depth) {
    return nest->balances->species_logs + depth * nest->balances->n_species;
}

static void exponentiate_species(NestedSearch *nest, const double *logs) {
    const PointBalances *balances = nest->balances;
    bool overflows = false;
    for (Count species = 0; species < balances->n_species; species++) {
        balances->amounts[species] = exp(logs[species]);
        overflows |= balances->amounts[species] == INFINITY;
    }
    for (Count species = 0; overflows && species < balances->n_species; species++)
        balances->amounts[species] = exp(smaller(logs[species], MAX_LOG_CONCENTRATION));
    nest->amounts_calculated += balances->n_species;
}

// Where no species holds more than one B, its balance is linear and needs no search (Byksis).
static bool solve_mononuclear(NestedSearch *nest, ComponentSearch *search, const double *logs) {
    const PointBalances *balances = nest->balances;
    exponentiate_species(nest, logs);
    double free_b = search->total / total_of(balances, balances->amounts, COMPONENT_B);
    if (!(0 < free_b && free_b < INFINITY))
        return false;
    search->log = log(free_b);
    for (Count species = 0; species < balances->n_species; species++) {
        if (coefficient_of(balances, species, COMPONENT_B) != 0)
            balances->amounts[species] *= free_b;
    }
    return true;
}

static bool meet_inner_balances(NestedSearch *nest, Count depth);

// Returns the calculated total less the given one, with the inner balances met; NaN if they cannot be.
static double excess_at_depth(NestedSearch *nest, Count depth) {
    const PointBalances *balances = nest->balances;
    const ComponentSearch *search = &nest->searches[depth - 1];
    const double *fixed = logs_at_depth(nest, depth);
    double *inner = logs_at_depth(nest, depth - 1);
    for (Count species = 0; species < balances->n_species; species++)
        inner[species] = fixed[species] + coefficient_of(balances, species, search->component) * search->log;
    if (!meet_inner_balances(nest, depth - 1))
        return NAN;
    double total = total_of(balances, balances->amounts, search->component);
    if (search->component == COMPONENT_A && nest->impurity != 0) {
        double acidity = balances->acidity[0][REAL_PART];
        total -= nest->impurity * acidity / (acidity + exp(smaller(search->log, MAX_LOG_CONCENTRATION)));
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
static Count place_in_rurik_8(const PointBalances *balances, Count component) {
    return component == COMPONENT_A ? balances->n_components - 1 : component - 1;
}

// Gives each search its total, its tolerance, its start and its first step for one point. Returns their number.
static Count start_searches(NestedSearch *nest, const KnownSolutions *known, Count point, bool lacks_b) {
    const PointBalances *balances = nest->balances;
    Count row = (Count)balances->rows[point];
    bool is_cold = known->opens_group[row] && !known->is_solved[row];
    Count depth = 0;
    for (Count level = 0; level < MAX_COMPONENTS; level++) {
        Count component = INNERMOST_FIRST[level];
        if (component >= balances->n_components || !balances->is_sought[component])
            continue;
        if (component == COMPONENT_B && lacks_b)
            continue;
        Count place = place_in_rurik_8(balances, component);
        ComponentSearch *search = &nest->searches[depth++];
        search->component = component;
        search->total = balances->totals[point * balances->n_components + component][REAL_PART];
        search->step = is_cold ? COLD_LOG_STEP : WARM_STEP_SHARE * nest->switch_step;
        search->tolerance = known->tolerances[place];
        if (component != COMPONENT_A && search->total > 0)
            search->tolerance *= search->total;
        search->log = known->is_solved[row] ? known->logs[row * known->n_components + component] : known->starts[place];
    }
    return depth;
}

// Keeps a point's solution, if it is finite. Its first one is also the start for the next point.
static void remember_solution(const PointBalances *balances, const KnownSolutions *known, Count point) {
    Count components = balances->n_components;
    Count row = (Count)balances->rows[point];
    double (*logs)[2] = balances->logs + point * components;
    for (Count component = 0; component < components; component++) {
        if (!isfinite(logs[component][REAL_PART]))
            return;
    }
    for (Count component = 0; component < components; component++) {
        bool is_present = component == COMPONENT_A || balances->totals[point * components + component][REAL_PART] > 0;
        if (is_present && !known->is_solved[row])
            known->starts[place_in_rurik_8(balances, component)] = logs[component][REAL_PART];
        known->logs[row * components + component] = logs[component][REAL_PART];
    }
    known->is_solved[row] = true;
}

static void search_at_point(NestedSearch *nest, const KnownSolutions *known, Count point) {
    const PointBalances *balances = nest->balances;
    double (*logs)[2] = balances->logs + point * balances->n_components;
    bool has_no_b = balances->totals[point * balances->n_components + COMPONENT_B][REAL_PART] == 0;
    bool lacks_b = has_no_b && balances->is_sought[COMPONENT_B] && is_never_negative(balances, COMPONENT_B);
    Count depth = start_searches(nest, known, point, lacks_b);
    nest->impurity = balances->impurity[point][REAL_PART];
    nest->amounts_calculated = 0;

    double *fixed = logs_at_depth(nest, depth);
    for (Count species = 0; species < balances->n_species; species++) {
        double log_constant = larger(log(balances->constants[species][REAL_PART]), LOG_OF_ZERO);
        double known_terms = known_log_terms(balances, species, logs, REAL_PART);
        if (lacks_b)
            known_terms += LOG_OF_ZERO * coefficient_of(balances, species, COMPONENT_B);
        fixed[species] = log_constant + balances->offsets[point * balances->n_species + species] + known_terms;
    }
    if (!meet_inner_balances(nest, depth)) {
        for (Count component = 0; component < balances->n_components; component++)
            logs[component][REAL_PART] = NAN;
        return;
    }
    if (lacks_b)
        logs[COMPONENT_B][REAL_PART] = LOG_OF_ZERO;
    for (Count level = 0; level < depth; level++)
        logs[nest->searches[level].component][REAL_PART] = nest->searches[level].log;
    remember_solution(balances, known, point);
}

bool search_nested(const PointBalances *balances, const KnownSolutions *known) {
    NestedSearch nest = {.balances = balances, .switch_step = *known->switch_step, .b_is_mononuclear = true};
    for (Count species = 0; species < balances->n_species; species++) {
        double count_of_b = coefficient_of(balances, species, COMPONENT_B);
        if (count_of_b != 0 && count_of_b != 1)
            nest.b_is_mononuclear = false;
    }
    Count work = 0;
    while (*balances->done < balances->n_points && work < AMOUNTS_PER_CALL) {
        search_at_point(&nest, known, (Count)(*balances->done)++);
        work += nest.amounts_calculated;
    }
    return *balances->done == balances->n_points;
}
