// Sparse block LU factorisation with fixed pivots. The blocks are 8 x 8, and are stored by columns.
//
// The pivots are chosen beforehand, so the cost is that of the blocks that are not zero. Collocation allows this: each
// species' own block is positive definite in a scaled sense while that species decays, and steps are kept short while
// it grows.
//
// A block off the diagonal couples two species at each stage, and so is itself diagonal until the elimination adds to
// it. One to which nothing will be added is called thin. Its diagonal is stored in the place of its first column.
#pragma once

#include "simd.h"

typedef Row Block[SIMD_WIDTH];

// A block in the processor's registers, for use in several products.
typedef struct {
    Vector column[SIMD_WIDTH];
} LoadedBlock;

static inline LoadedBlock load_block(Block block) {
    LoadedBlock loaded;
    for (int column = 0; column < SIMD_WIDTH; column++)
        loaded.column[column] = load(block[column]);
    return loaded;
}

// Returns the product of a block and a vector. Two sums are kept, so that each addition need not wait for the last.
static inline Vector block_times(const LoadedBlock *block, const double *vector) {
    Vector even = scaled(block->column[0], vector[0]);
    Vector odd = scaled(block->column[1], vector[1]);
    for (int column = 2; column < SIMD_WIDTH; column += 2) {
        even = multiply_add(block->column[column], broadcast(vector[column]), even);
        odd = multiply_add(block->column[column + 1], broadcast(vector[column + 1]), odd);
    }
    return add(even, odd);
}

// Returns the number of the block in this row and column.
static inline Index block_number(const EliminationPlan *plan, Count row, Count column) {
    return plan->block_at[row * plan->n_species + column];
}

// Factorises in place. Each pivot block is inverted, and the blocks to its right are multiplied by the inverse.
void lu_factor(const EliminationPlan *plan, Block *blocks);

// Solves in place for `count` right-hand sides. `sides` is (count, species).
void lu_solve(const EliminationPlan *plan, Block *blocks, Row *sides, Count count);
