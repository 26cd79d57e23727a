// Linear algebra on small dense matrices, which are stored by rows.
#pragma once

#include "numbers.h"

static inline void copy_numbers(double *target, const double *source, Count count) {
    for (Count index = 0; index < count; index++)
        target[index] = source[index];
}

static inline void clear_numbers(double *target, Count count) {
    for (Count index = 0; index < count; index++)
        target[index] = 0;
}

static inline double dot_product(const double *left, const double *right, Count count) {
    double sum = 0;
    for (Count index = 0; index < count; index++)
        sum += left[index] * right[index];
    return sum;
}

static inline void add_multiple(double *target, double factor, const double *source, Count count) {
    for (Count index = 0; index < count; index++)
        target[index] += factor * source[index];
}

bool all_finite(const double *values, Count count);

void set_identity(double *matrix, Count size);

// Divides each row, and each column, by its element of `unit`.
void divide_rows_and_columns(double *matrix, const double *unit, Count size);

// Does what `solve_linear` does, and says whether the solution is finite.
bool solve_in_place(double *matrix, double *sides, Count size, Count width);

// Makes one sweep of Jacobi's eigenvalue method over a symmetric matrix, and turns the rows of `eigenvectors` with it
// unless that is NULL. Returns false if the matrix was diagonal already, to within its rounding.
bool jacobi_sweep(double *matrix, double *eigenvectors, Count size);

// Makes the pseudo-inverse from what Jacobi's method has left. Eigenvalues below `min_share` of the largest are
// dropped.
void pseudo_inverse(const double *diagonalised, const double *eigenvectors, double min_share, Count size,
                    double *inverse);
