// Sparse block LU factorisation with fixed pivots. The blocks are 8 x 8, and are stored by columns.
//
// The pivots are chosen beforehand, so the cost is that of the blocks that are not zero. Collocation allows this: each
// species' own block is positive definite in a scaled sense while that species decays, and steps are kept short while
// it grows.
#pragma once

#include "simd.h"

typedef Row Block[SIMD_WIDTH];

// Returns the product of a block and a vector.
static inline Vector block_times(Block block, const double *vector) {
    Vector product = scaled(load(block[0]), vector[0]);
    for (int column = 1; column < SIMD_WIDTH; column++)
        product = multiply_add(load(block[column]), broadcast(vector[column]), product);
    return product;
}

// Returns the number of the block in this row and column.
static inline Index block_number(const EliminationPlan *plan, Count row, Count column) {
    return plan->block_at[row * plan->n_species + column];
}

// Factorises in place. Each pivot block is inverted, and the blocks to its right are multiplied by the inverse.
void lu_factor(const EliminationPlan *plan, Block *blocks);

// Solves in place for `count` right-hand sides. `sides` is (count, species).
void lu_solve(const EliminationPlan *plan, Block *blocks, Row *sides, Count count);
