// A damped Newton's method for the mass balances of LETAGROP's original programs, with complex-step derivatives.
//
// It solves each mixture to full accuracy, from where the shots left it. The directions of a trial differ in their
// imaginary parts alone, so the real solution is found once. The implicit function theorem then gives those parts.
#include "gauss_jordan.h"
#include "point_balances.h"
#include "small_matrices.h"

static const double MAX_NEWTON_LOG_STEP = 2; // the balances are the gradient of a convex function: short steps arrive
static const double FINAL_LOG_STEP = 1e-9; // the iteration ends with a step this short, and an error of its square
static const double ROUNDINGS_IN_A_BALANCE = 8; // an excess within so many roundings of the balance's terms is no guide
static const int MAX_COMPLEX_STEP_ITERATIONS = 200; // with steps of 2, enough to come from the lowest start
// The shots leave an absent component far lower than this, where the Jacobian would underflow.
static const double MIN_START_LOG = -100;

// One point of one trial. Its vectors and its Jacobian are over the components that are sought.
typedef struct {
    const PointBalances *balances;
    Count trial;
    Count point;
    Count count;
    Count sought[MAX_COMPONENTS];
    bool is_absent[MAX_COMPONENTS];
    double logs[MAX_COMPONENTS];
    double excess[MAX_COMPONENTS]; // the calculated total less the given one
    double jacobian[MAX_COMPONENTS * MAX_COMPONENTS]; // of the excess, by the logarithms
} ExactMixture;

// What is given for a mixture, in one direction.
typedef struct {
    double (*constants)[2]; // (species,)
    double (*totals)[2]; // (components,)
    double (*logs)[2]; // (components,)
    const double *impurity;
    const double *acidity;
} MixtureInputs;

static MixtureInputs inputs_of(const ExactMixture *mixture, Count direction) {
    const PointBalances *balances = mixture->balances;
    Count lane = mixture->trial * balances->n_directions + direction;
    Count at = lane * balances->n_points + mixture->point;
    return (MixtureInputs){
        .constants = balances->constants + lane * balances->n_species,
        .totals = balances->totals + at * balances->n_components,
        .logs = balances->logs + at * balances->n_components,
        .impurity = balances->impurity[at],
        .acidity = balances->acidity[lane],
    };
}

// The rows of the working space: the exponents without the sought components, the concentrations for a constant of 1,
// and the imaginary parts of the concentrations.
enum { FIXED_EXPONENTS, UNIT_AMOUNTS, IMAGINARY_AMOUNTS };

static double *species_row(const ExactMixture *mixture, Count row) {
    return mixture->balances->species_logs + row * mixture->balances->n_species;
}

static bool seeks_a(const ExactMixture *mixture) {
    return mixture->sought[0] == COMPONENT_A;
}

// Finds the excess and its Jacobian at `mixture->logs`. Returns true if every excess is within its rounding.
static bool evaluate_imbalance(ExactMixture *mixture, const MixtureInputs *inputs) {
    const PointBalances *balances = mixture->balances;
    Count count = mixture->count;
    double sizes[MAX_COMPONENTS] = {0};
    clear_numbers(mixture->excess, count);
    clear_numbers(mixture->jacobian, count * count);
    for (Count species = 0; species < balances->n_species; species++) {
        double coefficients[MAX_COMPONENTS];
        for (Count row = 0; row < count; row++)
            coefficients[row] = coefficient_of(balances, species, mixture->sought[row]);
        double exponent = species_row(mixture, FIXED_EXPONENTS)[species] +
                          dot_product(coefficients, mixture->logs, count);
        double unit_amount = exp(exponent);
        species_row(mixture, UNIT_AMOUNTS)[species] = unit_amount;
        for (Count row = 0; row < count; row++) {
            double term = inputs->constants[species][REAL_PART] * unit_amount * coefficients[row];
            mixture->excess[row] += term;
            sizes[row] += fabs(term);
            add_multiple(mixture->jacobian + row * count, term, coefficients, count);
        }
    }
    if (seeks_a(mixture)) {
        double dissociated = inputs->acidity[REAL_PART] / (inputs->acidity[REAL_PART] + exp(mixture->logs[0]));
        mixture->excess[0] -= inputs->impurity[REAL_PART] * dissociated;
        mixture->jacobian[0] += inputs->impurity[REAL_PART] * dissociated * (1 - dissociated);
    }
    bool is_rounding = true;
    for (Count row = 0; row < count; row++) {
        double total = inputs->totals[mixture->sought[row]][REAL_PART];
        mixture->excess[row] -= total;
        if (mixture->is_absent[row])
            mixture->jacobian[row * count + row] += 1; // or it would be singular
        is_rounding &= fabs(mixture->excess[row]) <= ROUNDINGS_IN_A_BALANCE * DBL_EPSILON * (sizes[row] + fabs(total));
    }
    return is_rounding;
}

static void start_mixture(ExactMixture *mixture, const MixtureInputs *inputs, const KnownSolutions *known) {
    const PointBalances *balances = mixture->balances;
    const double *starts = known->logs + balances->rows[mixture->point] * known->n_components;
    for (Count row = 0; row < mixture->count; row++) {
        Count component = mixture->sought[row];
        bool is_given_off = component == COMPONENT_A && inputs->impurity[REAL_PART] != 0;
        bool has_no_total = inputs->totals[component][REAL_PART] == 0;
        mixture->is_absent[row] = has_no_total && !is_given_off && is_never_negative(balances, component);
        mixture->logs[row] = mixture->is_absent[row] ? LOG_OF_ZERO : larger(starts[component], MIN_START_LOG);
    }
    for (Count species = 0; species < balances->n_species; species++) {
        double offset = balances->offsets[mixture->point * balances->n_species + species];
        species_row(mixture, FIXED_EXPONENTS)[species] = offset +
                                                         known_log_terms(balances, species, inputs->logs, REAL_PART);
    }
}

// Meets the real balances, and leaves the Jacobian at the solution. Returns false if that fails.
static bool solve_real_balances(ExactMixture *mixture, const MixtureInputs *inputs) {
    bool has_arrived = false;
    for (int iteration = 0; iteration <= MAX_COMPLEX_STEP_ITERATIONS; iteration++) {
        if (evaluate_imbalance(mixture, inputs) || has_arrived)
            return true;
        double *step_back = mixture->excess;
        if (!solve_in_place(mixture->jacobian, step_back, mixture->count, 1))
            return false;
        double longest = 0;
        for (Count row = 0; row < mixture->count; row++)
            longest = larger(longest, fabs(step_back[row]));
        double damping = MAX_NEWTON_LOG_STEP / larger(longest, MAX_NEWTON_LOG_STEP);
        add_multiple(mixture->logs, -damping, step_back, mixture->count);
        has_arrived = longest <= FINAL_LOG_STEP;
    }
    return false;
}

// Returns the imaginary part of the A that the impurity gives off, while the sought logarithms are real.
static double imaginary_given_off(const ExactMixture *mixture, const MixtureInputs *inputs) {
    double free_a = exp(mixture->logs[0]);
    double denominator = inputs->acidity[REAL_PART] + free_a;
    double dissociated = inputs->acidity[REAL_PART] / denominator;
    double imaginary_dissociated = inputs->acidity[IMAGINARY_PART] * (free_a / denominator) / denominator;
    return inputs->impurity[IMAGINARY_PART] * dissociated + inputs->impurity[REAL_PART] * imaginary_dissociated;
}

// Writes the solution in one direction, given the `inverse` of its Jacobian.
static void write_direction(const ExactMixture *mixture, const MixtureInputs *inputs, const double *inverse) {
    const PointBalances *balances = mixture->balances;
    Count count = mixture->count;
    double *imaginary_amounts = species_row(mixture, IMAGINARY_AMOUNTS);
    for (Count species = 0; species < balances->n_species; species++) {
        const double *constant = inputs->constants[species];
        double angle = known_log_terms(balances, species, inputs->logs, IMAGINARY_PART);
        double unit_amount = species_row(mixture, UNIT_AMOUNTS)[species];
        imaginary_amounts[species] = (constant[IMAGINARY_PART] + constant[REAL_PART] * angle) * unit_amount;
    }
    double excess[MAX_COMPONENTS];
    for (Count row = 0; row < count; row++) {
        Count component = mixture->sought[row];
        excess[row] = total_of(balances, imaginary_amounts, component) - inputs->totals[component][IMAGINARY_PART];
        if (component == COMPONENT_A)
            excess[row] -= imaginary_given_off(mixture, inputs);
    }
    for (Count row = 0; row < count; row++) {
        inputs->logs[mixture->sought[row]][REAL_PART] = mixture->logs[row];
        inputs->logs[mixture->sought[row]][IMAGINARY_PART] = -dot_product(inverse + row * count, excess, count);
    }
}

static void solve_exact_mixture(ExactMixture *mixture, const KnownSolutions *known) {
    MixtureInputs first = inputs_of(mixture, 0);
    start_mixture(mixture, &first, known);
    double inverse[MAX_COMPONENTS * MAX_COMPONENTS];
    set_identity(inverse, mixture->count);
    if (solve_real_balances(mixture, &first)) {
        solve_linear(mixture->jacobian, inverse, mixture->count, mixture->count);
    } else {
        for (Count row = 0; row < mixture->count; row++)
            mixture->logs[row] = NAN;
    }
    for (Count direction = 0; direction < mixture->balances->n_directions; direction++) {
        MixtureInputs inputs = inputs_of(mixture, direction);
        write_direction(mixture, &inputs, inverse);
    }
}

bool solve_complex_step(const PointBalances *balances, const KnownSolutions *known) {
    ExactMixture mixture = {.balances = balances};
    for (Count component = 0; component < balances->n_components; component++) {
        if (balances->is_sought[component])
            mixture.sought[mixture.count++] = component;
    }
    if (mixture.count == 0)
        return true;
    Count mixtures = balances->n_trials * balances->n_points;
    Count max_work_of_one = (MAX_COMPLEX_STEP_ITERATIONS + balances->n_directions) * balances->n_species;
    for (Count work = 0; *balances->done < mixtures && work < AMOUNTS_PER_CALL; work += max_work_of_one) {
        Count next = (Count)(*balances->done)++;
        mixture.trial = next / balances->n_points;
        mixture.point = next % balances->n_points;
        solve_exact_mixture(&mixture, known);
    }
    return *balances->done == mixtures;
}
