#include "block_lu.h"

// Inverts a block in place, by Gauss-Jordan elimination on its columns.
static void invert_block(Block block) {
    for (int pivot = 0; pivot < SIMD_WIDTH; pivot++) {
        double reciprocal = 1 / block[pivot][pivot];
        Vector pivot_column = scaled(with_element(load(block[pivot]), pivot, 1.0), reciprocal);
        for (int other = 0; other < SIMD_WIDTH; other++) {
            Vector column = with_element(load(block[other]), pivot, 0.0);
            store(block[other], multiply_add(negate(pivot_column), broadcast(block[other][pivot]), column));
        }
        store(block[pivot], pivot_column);
    }
}

static inline void subtract_block_times(double *target, Block block, const double *vector) {
    store(target, subtract(load(target), block_times(block, vector)));
}

void lu_factor(const EliminationPlan *plan, Block *blocks) {
    for (Count turn = 0; turn < plan->n_species; turn++) {
        Index pivot = plan->pivots[turn];
        invert_block(blocks[pivot]);
        for (Count right = plan->upper_starts[turn]; right < plan->upper_starts[turn + 1]; right++) {
            Index block_column = plan->upper_columns[right];
            Row *upper = blocks[block_number(plan, pivot, block_column)];
            for (int column = 0; column < SIMD_WIDTH; column++)
                store(upper[column], block_times(blocks[pivot], upper[column]));

            // The Schur complement.
            for (Count below = plan->lower_starts[turn]; below < plan->lower_starts[turn + 1]; below++) {
                Index row = plan->lower_rows[below];
                Row *lower = blocks[block_number(plan, row, pivot)];
                Row *target = blocks[block_number(plan, row, block_column)];
                for (int column = 0; column < SIMD_WIDTH; column++)
                    subtract_block_times(target[column], lower, upper[column]);
            }
        }
    }
}

void lu_solve(const EliminationPlan *plan, Block *blocks, Row *sides, Count count) {
    Count species = plan->n_species;
    Row *end = sides + count * species;

    // Forward substitution.
    for (Count turn = 0; turn < species; turn++) {
        Index pivot = plan->pivots[turn];
        for (Row *side = sides; side < end; side += species)
            store(side[pivot], block_times(blocks[pivot], side[pivot]));
        for (Count entry = plan->lower_starts[turn]; entry < plan->lower_starts[turn + 1]; entry++) {
            Index row = plan->lower_rows[entry];
            Row *lower = blocks[block_number(plan, row, pivot)];
            for (Row *side = sides; side < end; side += species)
                subtract_block_times(side[row], lower, side[pivot]);
        }
    }

    // Back substitution.
    for (Count turn = species - 1; turn >= 0; turn--) {
        Index pivot = plan->pivots[turn];
        for (Count entry = plan->upper_starts[turn]; entry < plan->upper_starts[turn + 1]; entry++) {
            Index column = plan->upper_columns[entry];
            Row *upper = blocks[block_number(plan, pivot, column)];
            for (Row *side = sides; side < end; side += species)
                subtract_block_times(side[pivot], upper, side[column]);
        }
    }
}
