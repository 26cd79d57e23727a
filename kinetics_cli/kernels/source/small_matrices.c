#include "small_matrices.h"

#include "gauss_jordan.h"

// Of the two diagonal elements together: an element between them that is so small moves neither by its last bit.
static const double NEGLIGIBLE_OFF_DIAGONAL = DBL_EPSILON / 16;

bool all_finite(const double *values, Count count) {
    for (Count index = 0; index < count; index++) {
        if (!isfinite(values[index]))
            return false;
    }
    return true;
}

void set_identity(double *matrix, Count size) {
    clear_numbers(matrix, size * size);
    for (Count row = 0; row < size; row++)
        matrix[row * size + row] = 1;
}

void divide_rows_and_columns(double *matrix, const double *unit, Count size) {
    for (Count row = 0; row < size; row++) {
        for (Count column = 0; column < size; column++)
            matrix[row * size + column] = matrix[row * size + column] / unit[column] / unit[row];
    }
}

bool solve_in_place(double *matrix, double *sides, Count size, Count width) {
    solve_linear(matrix, sides, size, width);
    return all_finite(sides, size * width);
}

// Applies a plane rotation to two vectors, whose elements are `stride` apart.
static void rotate_pair(double *first, double *second, Count size, Count stride, double cosine, double sine) {
    for (Count at = 0; at < size * stride; at += stride) {
        double turned = cosine * first[at] - sine * second[at];
        second[at] = sine * first[at] + cosine * second[at];
        first[at] = turned;
    }
}

// Golub and Van Loan, Matrix Computations, section 8.5.
bool jacobi_sweep(double *matrix, double *eigenvectors, Count size) {
    bool has_rotated = false;
    for (Count first = 0; first < size; first++) {
        for (Count second = first + 1; second < size; second++) {
            double mixed = matrix[first * size + second];
            double upper = matrix[first * size + first];
            double lower = matrix[second * size + second];
            if (!(fabs(mixed) > NEGLIGIBLE_OFF_DIAGONAL * (fabs(upper) + fabs(lower))))
                continue;
            double cotangent = (lower - upper) / (2 * mixed); // of twice the angle
            double tangent = copysign(1, cotangent) / (fabs(cotangent) + sqrt(1 + cotangent * cotangent));
            double cosine = 1 / sqrt(1 + tangent * tangent);
            double sine = tangent * cosine;
            rotate_pair(matrix + first * size, matrix + second * size, size, 1, cosine, sine);
            rotate_pair(matrix + first, matrix + second, size, size, cosine, sine);
            matrix[first * size + first] = upper - tangent * mixed;
            matrix[second * size + second] = lower + tangent * mixed;
            matrix[first * size + second] = 0;
            matrix[second * size + first] = 0;
            if (eigenvectors)
                rotate_pair(eigenvectors + first * size, eigenvectors + second * size, size, 1, cosine, sine);
            has_rotated = true;
        }
    }
    return has_rotated;
}

void pseudo_inverse(const double *diagonalised, const double *eigenvectors, double min_share, Count size,
                    double *inverse) {
    double largest = 0;
    for (Count axis = 0; axis < size; axis++)
        largest = larger(largest, fabs(diagonalised[axis * size + axis]));
    clear_numbers(inverse, size * size);
    for (Count axis = 0; axis < size; axis++) {
        double eigenvalue = diagonalised[axis * size + axis];
        const double *eigenvector = eigenvectors + axis * size;
        if (!(fabs(eigenvalue) > min_share * largest))
            continue;
        for (Count row = 0; row < size; row++)
            add_multiple(inverse + row * size, eigenvector[row] / eigenvalue, eigenvector, size);
    }
}
