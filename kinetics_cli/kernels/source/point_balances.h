// What the two solvers of the mass balances in LETAGROP's original programs share.
//
// A concentration is its constant times exp(offset + composition . logs). A weak acid HX, the impurity, gives off A.
#pragma once

#include "numbers.h"

enum { COMPONENT_A, COMPONENT_B, COMPONENT_C, COMPONENT_L, MAX_COMPONENTS };
enum { REAL_PART, IMAGINARY_PART };

// Concentrations to calculate before a kernel returns, so that signals and the clock are heeded.
static const Count AMOUNTS_PER_CALL = 2000000;

static inline double coefficient_of(const PointBalances *balances, Count species, Count component) {
    return balances->composition[species * balances->n_components + component];
}

// Says whether no species holds a negative amount of a component, so that a total of zero means that there is none.
static inline bool is_never_negative(const PointBalances *balances, Count component) {
    for (Count species = 0; species < balances->n_species; species++) {
        if (coefficient_of(balances, species, component) < 0)
            return false;
    }
    return true;
}

// Returns the sum of some amounts (species,), each times its coefficient of one component.
static inline double total_of(const PointBalances *balances, const double *amounts, Count component) {
    double total = 0;
    for (Count species = 0; species < balances->n_species; species++)
        total += amounts[species] * coefficient_of(balances, species, component);
    return total;
}

// Returns composition . logs for one species, over the components that are not sought.
static inline double known_log_terms(const PointBalances *balances, Count species, double (*logs)[2], int part) {
    double sum = 0;
    for (Count component = 0; component < balances->n_components; component++) {
        if (!balances->is_sought[component])
            sum += logs[component][part] * coefficient_of(balances, species, component);
    }
    return sum;
}
