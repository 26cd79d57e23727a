// Gauss-Jordan elimination with partial pivoting, for small dense systems that are stored by rows.
#pragma once

#include "numbers.h"

// Solves in place for `sides` (size, width). It overwrites `matrix` (size, size). If that is singular, the solution is
// not finite.
void solve_linear(double *matrix, double *sides, Count size, Count width);
