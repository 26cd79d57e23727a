#include "block_lu.h"

// Inverts a block in place, by Gauss-Jordan elimination on its columns. It is unrolled so as to stay in registers.
static void invert_block(Block block) {
    LoadedBlock matrix = load_block(block);
#pragma GCC unroll 8
    for (int pivot = 0; pivot < SIMD_WIDTH; pivot++) {
        double reciprocal = 1 / element(matrix.column[pivot], pivot);
        Vector pivot_column = scaled(with_element(matrix.column[pivot], pivot, 1.0), reciprocal);
#pragma GCC unroll 8
        for (int other = 0; other < SIMD_WIDTH; other++) {
            Vector multiple = broadcast(element(matrix.column[other], pivot));
            Vector column = with_element(matrix.column[other], pivot, 0.0);
            matrix.column[other] = multiply_add(negate(pivot_column), multiple, column);
        }
        matrix.column[pivot] = pivot_column;
    }
    for (int column = 0; column < SIMD_WIDTH; column++)
        store(block[column], matrix.column[column]);
}

// Multiplies each of `count` vectors, which lie `stride` rows apart, by a full block.
static inline void multiply_each(Block block, Row *vectors, Count count, Count stride) {
    LoadedBlock loaded = load_block(block);
    for (Count index = 0; index < count * stride; index += stride)
        store(vectors[index], block_times(&loaded, vectors[index]));
}

// Subtracts from each of `count` targets a block times the matching vector. Both lie `stride` rows apart.
static inline void subtract_products(Row *targets, Block block, bool is_thin, Row *vectors, Count count, Count stride) {
    if (is_thin) {
        Vector diagonal = negate(load(block[0]));
        for (Count index = 0; index < count * stride; index += stride)
            add_product(targets[index], diagonal, load(vectors[index]));
    } else {
        LoadedBlock loaded = load_block(block);
        for (Count index = 0; index < count * stride; index += stride)
            store(targets[index], subtract(load(targets[index]), block_times(&loaded, vectors[index])));
    }
}

// Multiplies a block to the right of a pivot by the pivot's inverse. A thin one becomes full.
static void divide_by_pivot(Block upper, bool is_thin, Block inverse) {
    if (is_thin) {
        for (int column = SIMD_WIDTH - 1; column >= 0; column--) // the first holds the diagonal, and so goes last
            store(upper[column], scaled(load(inverse[column]), upper[0][column]));
    } else {
        multiply_each(inverse, upper, SIMD_WIDTH, 1);
    }
}

void lu_factor(const EliminationPlan *plan, Block *blocks) {
    for (Count turn = 0; turn < plan->n_species; turn++) {
        Index pivot = plan->pivots[turn];
        invert_block(blocks[pivot]);
        for (Count right = plan->upper_starts[turn]; right < plan->upper_starts[turn + 1]; right++) {
            Index column = plan->upper_columns[right];
            Index upper = block_number(plan, pivot, column);
            divide_by_pivot(blocks[upper], plan->is_thin[upper], blocks[pivot]);

            // The Schur complement.
            for (Count below = plan->lower_starts[turn]; below < plan->lower_starts[turn + 1]; below++) {
                Index row = plan->lower_rows[below];
                Index lower = block_number(plan, row, pivot);
                Index target = block_number(plan, row, column);
                subtract_products(blocks[target], blocks[lower], plan->is_thin[lower], blocks[upper], SIMD_WIDTH, 1);
            }
        }
    }
}

void lu_solve(const EliminationPlan *plan, Block *blocks, Row *sides, Count count) {
    Count species = plan->n_species;

    // Forward substitution.
    for (Count turn = 0; turn < species; turn++) {
        Index pivot = plan->pivots[turn];
        multiply_each(blocks[pivot], sides + pivot, count, species);
        for (Count entry = plan->lower_starts[turn]; entry < plan->lower_starts[turn + 1]; entry++) {
            Index row = plan->lower_rows[entry];
            Index lower = block_number(plan, row, pivot);
            subtract_products(sides + row, blocks[lower], plan->is_thin[lower], sides + pivot, count, species);
        }
    }

    // Back substitution.
    for (Count turn = species - 1; turn >= 0; turn--) {
        Index pivot = plan->pivots[turn];
        for (Count entry = plan->upper_starts[turn]; entry < plan->upper_starts[turn + 1]; entry++) {
            Index column = plan->upper_columns[entry];
            Index upper = block_number(plan, pivot, column);
            subtract_products(sides + pivot, blocks[upper], false, sides + column, count, species);
        }
    }
}
