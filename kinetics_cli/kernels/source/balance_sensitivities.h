// The sensitivities of a mixture at equilibrium, by implicit differentiation of its mass balances.
#pragma once

#include "numbers.h"

// Fills in the sensitivities of the amounts in `states` (symbols, W), from those of the `coefficients`
// (coefficients, W). The workspace holds the solution.
void write_balance_sensitivities(const BalanceSystem *system, const BalanceWorkspace *work, const double *coefficients,
                                 double *states, Count width);
