// A SIMD vector of eight doubles, and its arithmetic.
//
// A vector consists of as many of the processor's registers as it takes: one with AVX-512, two with AVX2, and four
// otherwise. (GCC accepts a vector type that is wider than the registers, but keeps it in memory.)
#pragma once

#include <string.h>

#include "numbers.h"

#if defined(__AVX512F__)
#include <immintrin.h>
#define PART_WIDTH 8
#elif defined(__AVX2__)
#include <immintrin.h>
#define PART_WIDTH 4
#elif defined(__aarch64__)
#include <arm_neon.h>
#define PART_WIDTH 2
#else
#define PART_WIDTH 2
#endif

#if defined(_WIN32) && !defined(__clang__)
#error "GCC does not align the stack for wide vectors on Windows (its bug 54412)"
#endif

enum { PARTS = SIMD_WIDTH / PART_WIDTH };

// One register. In memory it needs only the alignment that any array of doubles has.
typedef double Part __attribute__((vector_size(PART_WIDTH * sizeof(double)), aligned(sizeof(double))));
typedef int64_t PartBits __attribute__((vector_size(PART_WIDTH * sizeof(double))));

typedef struct {
    Part part[PARTS];
} Vector;

// Returns a * b + c. It is rounded once where the processor has an instruction for that.
static inline Part part_multiply_add(Part a, Part b, Part c) {
#if defined(__AVX512F__)
    return _mm512_fmadd_pd(a, b, c);
#elif defined(__AVX2__)
    return _mm256_fmadd_pd(a, b, c);
#elif defined(__aarch64__)
    return vfmaq_f64(c, a, b);
#else
    return a * b + c;
#endif
}

// Returns a row of eight numbers as a vector.
static inline Vector load(const double *row) {
    Vector result;
    for (int i = 0; i < PARTS; i++)
        result.part[i] = ((const Part *)row)[i];
    return result;
}

static inline void store(double *row, Vector vector) {
    for (int i = 0; i < PARTS; i++)
        ((Part *)row)[i] = vector.part[i];
}

// Returns a vector that has this value in every element.
static inline Vector broadcast(double value) {
    Vector result;
    for (int i = 0; i < PARTS; i++)
        result.part[i] = value - (Part){0}; // to add zero would lose the sign of -0
    return result;
}

// Puts one value in every element of a row.
static inline void fill(double *row, double value) {
    store(row, broadcast(value));
}

static inline Vector add(Vector a, Vector b) {
    for (int i = 0; i < PARTS; i++)
        a.part[i] += b.part[i];
    return a;
}

static inline Vector subtract(Vector a, Vector b) {
    for (int i = 0; i < PARTS; i++)
        a.part[i] -= b.part[i];
    return a;
}

static inline Vector multiply(Vector a, Vector b) {
    for (int i = 0; i < PARTS; i++)
        a.part[i] *= b.part[i];
    return a;
}

static inline Vector divide(Vector a, Vector b) {
    for (int i = 0; i < PARTS; i++)
        a.part[i] /= b.part[i];
    return a;
}

static inline Vector negate(Vector a) {
    for (int i = 0; i < PARTS; i++)
        a.part[i] = -a.part[i];
    return a;
}

// Returns a * b + c.
static inline Vector multiply_add(Vector a, Vector b, Vector c) {
    for (int i = 0; i < PARTS; i++)
        c.part[i] = part_multiply_add(a.part[i], b.part[i], c.part[i]);
    return c;
}

static inline Vector scaled(Vector vector, double factor) {
    return multiply(vector, broadcast(factor));
}

static inline Vector shifted(Vector vector, double term) {
    return add(vector, broadcast(term));
}

// Adds a * b to a row.
static inline void add_product(double *row, Vector a, Vector b) {
    store(row, multiply_add(a, b, load(row)));
}

// Returns the sum of the elements. It is taken by halves, in the same order on every processor.
static inline double vector_sum(Vector vector) {
    typedef double Pair __attribute__((vector_size(2 * sizeof(double))));
    Pair pairs[SIMD_WIDTH / 2];
    memcpy(pairs, &vector, sizeof pairs);
    Pair sum = (pairs[0] + pairs[2]) + (pairs[1] + pairs[3]);
    return sum[0] + sum[1];
}

// Returns the scalar product of two rows.
static inline double row_dot(const double *left, const double *right) {
    return vector_sum(multiply(load(left), load(right)));
}

static inline double element(Vector vector, int index) {
    return vector.part[index / PART_WIDTH][index % PART_WIDTH];
}

// Returns a vector that has the element at this index from `one`, and all the others from `rest`.
static inline Vector select_element(Vector one, Vector rest, int index) {
    static const Row POSITIONS = {0, 1, 2, 3, 4, 5, 6, 7};
    Vector positions = load(POSITIONS);
    for (int i = 0; i < PARTS; i++) {
        PartBits chosen = (PartBits)(positions.part[i] == (double)index);
        rest.part[i] = (Part)(((PartBits)one.part[i] & chosen) | ((PartBits)rest.part[i] & ~chosen));
    }
    return rest;
}

// Returns a copy with one element replaced. To write one number to a row and load all eight back would stall the
// processor.
static inline Vector with_element(Vector vector, int index, double value) {
    return select_element(broadcast(value), vector, index);
}
