// The mass balances of components A, B, C and L and their complexes, in LETAGROP's original programs.
//
// A concentration is its constant times exp(offset + composition . logs). A weak acid HX, the impurity, gives off A.
#pragma once

#include "point_trials.h"

static const double LOG_OF_ZERO = -1000; // it stands for that of a concentration or a constant that is zero

// The solution at one point. Its constants and offsets are in the working space of its `system`.
typedef struct {
    TrialPoint *at;
    const SpeciesSystem *system;
    const KnownSolutions *known;
    Stepped totals[MAX_COMPONENTS];
    Stepped logs[MAX_COMPONENTS]; // natural, of the free concentrations; a solver fills in those that are sought
    Stepped impurity; // the total of HX
    Stepped acidity; // its dissociation constant
} PointMixture;

static inline double coefficient_of(const SpeciesSystem *system, Count species, Count component) {
    return system->composition[species * system->n_components + component];
}

// Sets up the mixture of a point, with no impurity. What is given for a component that is not sought is its log10.
PointMixture open_mixture(TrialPoint *at, const SpeciesSystem *system, const KnownSolutions *known);

// Finds the logarithms that are sought, as published or exactly. They are NaN if there is no solution.
void solve_mixture(PointMixture *mixture);
void search_nested(PointMixture *mixture);
void solve_exactly(PointMixture *mixture);

// Returns a concentration at the mixture's logarithms.
Stepped concentration_of(const PointMixture *mixture, Count species);

// Returns the total of a component that the mixture's free concentrations would take.
Stepped calculated_total(const PointMixture *mixture, Count component);

// Keeps the logarithms and the totals for a table.
void store_mixture(const PointMixture *mixture);

// For the solvers:

// Says whether a component is absent: its total is zero, and nothing in the mixture could offset some of it.
bool lacks_component(const PointMixture *mixture, Count component);

// Returns composition . logs for one species, over the components that are not sought.
Stepped known_log_terms(const PointMixture *mixture, Count species);

// Returns the sum of some amounts (species,), each times its coefficient of one component.
static inline double total_of(const SpeciesSystem *system, const double *amounts, Count component) {
    double total = 0;
    for (Count species = 0; species < system->n_species; species++)
        total += amounts[species] * coefficient_of(system, species, component);
    return total;
}
