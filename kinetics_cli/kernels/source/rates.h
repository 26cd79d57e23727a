// The right-hand side of rate equations: first the forcing functions and the rapid equilibria, then the formulas.
#pragma once

#include "tapes.h"

// The parts of an entry of either Jacobian.
enum { ENTRY_ROW, ENTRY_COLUMN, ENTRY_REGISTER };

// Evaluates the right-hand side at the vector of points that the registers hold, which belong to one lane.
void evaluate_right_hand_side(const Tape *tape, const RateRegisters *rates, const IntegratorWorkspace *work);

// Returns the derivative by the time of one forcing function, at one of those points.
double forcing_slope(const RateRegisters *rates, const IntegratorWorkspace *work, Count index, int point);
