#include "gauss_jordan.h"

// Swaps the `chosen` row into the place of the `pivot`, and multiplies it by a factor.
static void raise_pivot_row(double *array, Count columns, Count pivot, Count chosen, double factor) {
    for (Count column = 0; column < columns; column++) {
        double value = array[chosen * columns + column];
        array[chosen * columns + column] = array[pivot * columns + column];
        array[pivot * columns + column] = value * factor;
    }
}

void solve_linear(double *matrix, double *sides, Count size, Count width) {
    for (Count pivot = 0; pivot < size; pivot++) {
        Count chosen = pivot;
        for (Count row = pivot + 1; row < size; row++) {
            if (fabs(matrix[row * size + pivot]) > fabs(matrix[chosen * size + pivot]))
                chosen = row;
        }
        double reciprocal = 1 / matrix[chosen * size + pivot];
        raise_pivot_row(matrix, size, pivot, chosen, reciprocal);
        raise_pivot_row(sides, width, pivot, chosen, reciprocal);
        for (Count row = 0; row < size; row++) {
            if (row == pivot)
                continue;
            double multiple = matrix[row * size + pivot];
            for (Count column = pivot + 1; column < size; column++)
                matrix[row * size + column] -= multiple * matrix[pivot * size + column];
            for (Count column = 0; column < width; column++)
                sides[row * width + column] -= multiple * sides[pivot * width + column];
        }
    }
}
