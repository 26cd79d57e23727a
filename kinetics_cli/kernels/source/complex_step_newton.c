// A damped Newton's method for the mass balances of LETAGROP's original programs, with complex-step derivatives.
//
// It solves a mixture to full accuracy in real numbers, from where the shots left it. The implicit function theorem
// then gives the imaginary parts.
#include "gauss_jordan.h"
#include "point_mixture.h"
#include "small_matrices.h"

static const double MAX_NEWTON_LOG_STEP = 2; // the balances are the gradient of a convex function: short steps arrive
static const double FINAL_LOG_STEP = 1e-9; // the iteration ends with a step this short, and an error of its square
static const double ROUNDINGS_IN_A_BALANCE = 8; // an excess within so many roundings of the balance's terms is no guide
static const int MAX_COMPLEX_STEP_ITERATIONS = 200; // with steps of 2, enough to come from the lowest start
// The shots leave an absent component far lower than this, where the Jacobian would underflow.
static const double MIN_START_LOG = -100;

// The vectors and the Jacobian are over the components that are sought.
typedef struct {
    const PointMixture *mixture;
    Count count;
    Count sought[MAX_COMPONENTS];
    bool is_absent[MAX_COMPONENTS];
    double logs[MAX_COMPONENTS];
    double excess[MAX_COMPONENTS]; // the calculated total less the given one
    double jacobian[MAX_COMPONENTS * MAX_COMPONENTS]; // of the excess, by the logarithms
    double *fixed_exponents; // (species,): without the components that are sought
    double *unit_amounts; // (species,): the concentrations, were the constants 1
} RealBalances;

static RealBalances open_real_balances(const PointMixture *mixture) {
    const SpeciesSystem *system = mixture->system;
    const TrialPoint *at = mixture->at;
    RealBalances real = {.mixture = mixture, .fixed_exponents = system->species_logs, .unit_amounts = system->amounts};
    const double *starts = at->has_solution ? at->solution : mixture->known->logs + at->row * system->n_components;
    for (Count component = 0; component < system->n_components; component++) {
        if (!system->is_sought[component])
            continue;
        Count row = real.count++;
        real.sought[row] = component;
        real.is_absent[row] = lacks_component(mixture, component);
        real.logs[row] = at->has_solution ? starts[component] : larger(starts[component], MIN_START_LOG);
        if (real.is_absent[row])
            real.logs[row] = LOG_OF_ZERO;
    }
    for (Count species = 0; species < system->n_species; species++)
        real.fixed_exponents[species] = system->offsets[species] + real_part(known_log_terms(mixture, species));
    return real;
}

// Finds the excess and its Jacobian at `real->logs`. Returns true if every excess is within its rounding.
static bool evaluate_imbalance(RealBalances *real) {
    const PointMixture *mixture = real->mixture;
    const SpeciesSystem *system = mixture->system;
    Count count = real->count;
    double sizes[MAX_COMPONENTS] = {0};
    clear_numbers(real->excess, count);
    clear_numbers(real->jacobian, count * count);
    mixture->at->work += system->n_species;
    for (Count species = 0; species < system->n_species; species++) {
        double coefficients[MAX_COMPONENTS];
        for (Count row = 0; row < count; row++)
            coefficients[row] = coefficient_of(system, species, real->sought[row]);
        real->unit_amounts[species] =
            exp(real->fixed_exponents[species] + dot_product(coefficients, real->logs, count));
        double amount = real_part(load_stepped(system->constants[species])) * real->unit_amounts[species];
        for (Count row = 0; row < count; row++) {
            double term = amount * coefficients[row];
            real->excess[row] += term;
            sizes[row] += fabs(term);
            add_multiple(real->jacobian + row * count, term, coefficients, count);
        }
    }
    if (real->sought[0] == COMPONENT_A) {
        double dissociated = real_part(mixture->acidity) / (real_part(mixture->acidity) + exp(real->logs[0]));
        real->excess[0] -= real_part(mixture->impurity) * dissociated;
        real->jacobian[0] += real_part(mixture->impurity) * dissociated * (1 - dissociated);
    }
    bool is_rounding = true;
    for (Count row = 0; row < count; row++) {
        double total = real_part(mixture->totals[real->sought[row]]);
        real->excess[row] -= total;
        if (real->is_absent[row])
            real->jacobian[row * count + row] += 1; // or it would be singular
        is_rounding &= fabs(real->excess[row]) <= ROUNDINGS_IN_A_BALANCE * DBL_EPSILON * (sizes[row] + fabs(total));
    }
    return is_rounding;
}

// Meets the balances, and leaves the Jacobian at the solution. Returns false if that fails.
static bool solve_real_balances(RealBalances *real) {
    bool has_arrived = false;
    for (int iteration = 0; iteration <= MAX_COMPLEX_STEP_ITERATIONS; iteration++) {
        if (evaluate_imbalance(real) || has_arrived)
            return true;
        double *step_back = real->excess;
        if (!solve_in_place(real->jacobian, step_back, real->count, 1))
            return false;
        double longest = 0;
        for (Count row = 0; row < real->count; row++)
            longest = larger(longest, fabs(step_back[row]));
        double damping = MAX_NEWTON_LOG_STEP / larger(longest, MAX_NEWTON_LOG_STEP);
        add_multiple(real->logs, -damping, step_back, real->count);
        has_arrived = longest <= FINAL_LOG_STEP;
    }
    return false;
}

// Finds the imaginary part of each excess, for as long as the logarithms that are sought have none.
static void find_imaginary_excess(const RealBalances *real, double *excess) {
    const PointMixture *mixture = real->mixture;
    const SpeciesSystem *system = mixture->system;
    for (Count row = 0; row < real->count; row++)
        excess[row] = -imaginary_part(mixture->totals[real->sought[row]]);
    for (Count species = 0; species < system->n_species; species++) {
        double unit_amount = real->unit_amounts[species];
        Stepped with_known = by_chain_rule(unit_amount, unit_amount, known_log_terms(mixture, species));
        double amount = imaginary_part(load_stepped(system->constants[species]) * with_known);
        for (Count row = 0; row < real->count; row++)
            excess[row] += amount * coefficient_of(system, species, real->sought[row]);
    }
    if (real->sought[0] == COMPONENT_A) {
        Stepped dissociated = stepped_quotient(mixture->acidity, mixture->acidity + exp(real->logs[0]));
        excess[0] -= imaginary_part(mixture->impurity * dissociated);
    }
}

void solve_exactly(PointMixture *mixture) {
    TrialPoint *at = mixture->at;
    RealBalances real = open_real_balances(mixture);
    if (real.count == 0)
        return;
    at->has_solution = solve_real_balances(&real);
    if (!at->has_solution) {
        for (Count row = 0; row < real.count; row++)
            mixture->logs[real.sought[row]] = stepped(NAN, NAN);
        return;
    }
    double step_back[MAX_COMPONENTS];
    find_imaginary_excess(&real, step_back);
    solve_linear(real.jacobian, step_back, real.count, 1);
    for (Count row = 0; row < real.count; row++) {
        mixture->logs[real.sought[row]] = stepped(real.logs[row], -step_back[row]);
        at->solution[real.sought[row]] = real.logs[row];
    }
}
