#include "basis.h"

#include <stdlib.h>

static const int64_t MAX_EXACT_COEFFICIENT = 1 << 26; // its product with half of a double is exact
// Amounts that cancel, with none below this share of their sum, hide no trace that counts.
static const double MIN_CANCELLING_SHARE = 1e-6;

static int64_t *integer_row(const BalanceWorkspace *work, Count row) {
    return work->rows + row * work->n_species;
}

// The totals are compensated sums, and amounts that cancel to within their rounding cancel exactly. Both Dekker's
// split and the compensation need each operation to be rounded by itself, which the build's -ffp-contract=off ensures.
bool normalise_balances(const BalanceWorkspace *work) {
    for (Count row = 0; row < work->n_balances; row++) {
        const int64_t *coefficients = integer_row(work, row);
        double basis_coefficient = (double)coefficients[work->basis[row]];
        double total = 0.0;
        double compensation = 0.0;
        double magnitude = 0.0;
        double smallest_term = INFINITY;
        for (Count species = 0; species < work->n_species; species++) {
            double coefficient = (double)coefficients[species];
            double amount = work->initial_amounts[species];
            unit_row(work, row)[species] = coefficient / basis_coefficient;
            if (coefficient * amount == 0)
                continue;
            double magnified = amount * DEKKER_SPLITTER;
            double high_half = magnified - (magnified - amount);
            double term = coefficient * high_half;
            double new_total = total + term;
            double added = new_total - total;
            double rounding_error = (total - (new_total - added)) + (term - added);
            compensation += rounding_error + coefficient * (amount - high_half);
            total = new_total;
            magnitude += fabs(term);
            smallest_term = smaller(smallest_term, fabs(term));
        }

        bool cancelled = fabs(total + compensation) <= 2 * DBL_EPSILON * magnitude;
        if (cancelled && smallest_term < MIN_CANCELLING_SHARE * magnitude)
            return false;
        work->totals[row] = cancelled ? 0.0 : (total + compensation) / basis_coefficient;
    }
    return true;
}

// Euclid's algorithm.
static int64_t greatest_common_divisor(int64_t first, int64_t second) {
    while (second != 0) {
        int64_t rest = first % second;
        first = second;
        second = rest;
    }
    return llabs(first);
}

// Makes `entering` the basis species of a row, and eliminates it from the others. Returns false if that is inexact.
static bool exchange_basis(const BalanceWorkspace *work, Count row, Count entering) {
    Count count = work->n_species;
    int64_t *pivot_row = integer_row(work, row);
    if (pivot_row[entering] < 0) {
        for (Count species = 0; species < count; species++)
            pivot_row[species] = -pivot_row[species];
    }
    work->basis[row] = (Index)entering;
    for (Count other = 0; other < work->n_balances; other++) {
        int64_t *other_row = integer_row(work, other);
        int64_t multiple = other_row[entering];
        if (other == row || multiple == 0)
            continue;
        int64_t divisor = 0; // it ends above zero, since the row keeps its own basis species
        for (Count species = 0; species < count; species++) {
            other_row[species] = other_row[species] * pivot_row[entering] - multiple * pivot_row[species];
            divisor = greatest_common_divisor(divisor, other_row[species]);
        }
        for (Count species = 0; species < count; species++) {
            other_row[species] /= divisor;
            if (llabs(other_row[species]) >= MAX_EXACT_COEFFICIENT)
                return false;
        }
    }
    return normalise_balances(work);
}

bool update_basis(const BalanceWorkspace *work) {
    for (Count exchanges = 0; exchanges <= work->n_balances * work->n_species; exchanges++) {
        double largest_excess = BASIS_EXCHANGE_MARGIN;
        Count leaving_row = -1;
        Count entering = 0;
        for (Count row = 0; row < work->n_balances; row++) {
            for (Count species = 0; species < work->n_species; species++) {
                double excess = work->logs[species] - work->logs[work->basis[row]];
                if (excess > largest_excess && integer_row(work, row)[species] != 0) {
                    largest_excess = excess;
                    leaving_row = row;
                    entering = species;
                }
            }
        }
        if (leaving_row < 0)
            return true;
        if (!exchange_basis(work, leaving_row, entering))
            return false;
    }
    return false;
}

void move_basis_species(const BalanceWorkspace *work, Count row, double step) {
    const double *powers = unit_row(work, row);
    for (Count species = 0; species < work->n_species; species++)
        work->logs[species] += powers[species] * step;
}
