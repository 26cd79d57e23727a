// Basis exchange for the mass balances of one mixture, in exact integers.
//
// This is the counterpart of models/equilibria/balances.py, which says why the basis follows the major species.
#pragma once

#include "numbers.h"

// Returns one balance (species), scaled to have 1 for its basis species.
static inline double *unit_row(const BalanceWorkspace *work, Count row) {
    return work->unit_rows + row * work->n_species;
}

// Works out the unit rows and the totals from the rows. Returns false if a trace may be lost in a total.
bool normalise_balances(const BalanceWorkspace *work);

// Exchanges until no balance holds a species much larger than its basis species. Returns whether that was reached.
bool update_basis(const BalanceWorkspace *work);

// Raises the logarithm of one basis species by `step`. The other species follow by mass action.
void move_basis_species(const BalanceWorkspace *work, Count row, double step);
