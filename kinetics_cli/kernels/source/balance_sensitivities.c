#include "balance_sensitivities.h"

#include "basis.h"
#include "gauss_jordan.h"
#include "simd.h"

// Puts in `inverse` the derivatives of the log basis species by the totals, each over its own basis species.
static void invert_balance_jacobian(const BalanceWorkspace *work) {
    Count size = work->n_balances;
    for (Count row = 0; row < size; row++) {
        for (Count other = 0; other < size; other++) {
            double derivative = 0.0;
            for (Count species = 0; species < work->n_species; species++)
                derivative += unit_row(work, row)[species] * work->amounts[species] * unit_row(work, other)[species];
            work->jacobian[row * size + other] = derivative / work->amounts[work->basis[row]];
            work->inverse[row * size + other] = row == other ? 1.0 : 0.0;
        }
    }
    solve_linear(work->jacobian, work->inverse, size, size);
}

// Raises the derivatives of one log basis species by a multiple of `step`. Those of the other species follow.
static inline void move_derivatives(const BalanceWorkspace *work, Count row, double multiple, Vector step) {
    const double *powers = unit_row(work, row);
    for (Count species = 0; species < work->n_species; species++)
        add_product(work->d_logs[species], broadcast(multiple * powers[species]), step);
}

// Finds `d_logs` from `d_coefficients`.
static void differentiate_balances(const BalanceSystem *system, const BalanceWorkspace *work) {
    Row *d_coefficients = work->d_coefficients;
    Row *d_logs = work->d_logs;
    Row *d_balances = work->d_balances;
    Count size = work->n_balances;

    // First by mass action alone, with the basis species held as they are.
    for (Count species = 0; species < work->n_species; species++) {
        fill(d_logs[species], 0.0);
        for (Count constant = 0; constant < system->n_log_constants; constant++) {
            double power = system->particular[species * system->n_log_constants + constant];
            if (power != 0)
                add_product(d_logs[species], broadcast(power), load(d_coefficients[system->log_constants[constant]]));
        }
    }
    for (Count row = 0; row < size; row++)
        move_derivatives(work, row, -1.0, load(d_logs[work->basis[row]]));

    // That leaves each balance short by so much.
    for (Count row = 0; row < size; row++) {
        fill(d_balances[row], 0.0);
        for (Count species = 0; species < work->n_species; species++) {
            const double *d_initial = d_coefficients[system->initial_amounts[species]];
            Vector supplied = scaled(load(d_initial), system->is_amount[species]);
            Vector shortfall = multiply_add(broadcast(-work->amounts[species]), load(d_logs[species]), supplied);
            add_product(d_balances[row], broadcast(unit_row(work, row)[species]), shortfall);
        }
    }

    // The basis species move to make it up.
    for (Count other = 0; other < size; other++) {
        for (Count row = 0; row < size; row++) {
            double response = work->inverse[row * size + other] / work->amounts[work->basis[other]];
            move_derivatives(work, row, response, load(d_balances[other]));
        }
    }
}

// One SIMD vector of parameters is taken at a time.
void write_balance_sensitivities(const BalanceSystem *system, const BalanceWorkspace *work, const double *coefficients,
                                 double *states, Count width) {
    invert_balance_jacobian(work);
    for (Count first = 1; first < width; first += SIMD_WIDTH) {
        Count count = smaller_count(SIMD_WIDTH, width - first);
        for (Count index = 0; index < work->n_coefficients; index++) {
            const double *derivatives = coefficients + index * width + first;
            for (int offset = 0; offset < SIMD_WIDTH; offset++) // the last parameter pads a vector that is short
                work->d_coefficients[index][offset] = derivatives[smaller_count(offset, count - 1)];
        }
        differentiate_balances(system, work);
        for (Count species = 0; species < work->n_species; species++) {
            double *sensitivities = states + system->species[species] * width + first;
            for (Count offset = 0; offset < count; offset++)
                sensitivities[offset] = work->amounts[species] * work->d_logs[species][offset];
        }
    }
}
