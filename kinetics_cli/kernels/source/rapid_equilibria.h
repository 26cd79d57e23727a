// Damped Newton's method for the rapid equilibria of a mechanism: the free components, given their totals.
//
// The logarithms of the free components minimise a convex function, whose gradient is the error of each mass balance.
// Every step here lowers that function, so there is no wrong root to find. The docstring of models/equilibria compares
// this solver with the other two.
#pragma once

#include "numbers.h"

// Drops the last solution, so that a lane does not depend on the one before.
void forget_equilibria(const IntegratorWorkspace *work);

// Solves at one of the points that the registers hold, starting from the last solution. The free components and their
// Jacobian by the totals go to their registers. They are NaN if there is no solution.
void solve_rapid_equilibria(const RateRegisters *rates, const IntegratorWorkspace *work, int point);
