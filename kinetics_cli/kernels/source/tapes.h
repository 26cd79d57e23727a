// The interpreter of tapes: a register machine that evaluates formulas at one SIMD vector of points at a time.
#pragma once

#include "simd.h"

// Gives every register its first value.
void load_constants(const Tape *tape, Row *registers);

// Carries out the instructions of one stage.
void run_stage(const Tape *tape, Count stage, Row *registers);

// Loads the inputs of a vector of points, from the `first` on. The last point pads a vector that is short.
void load_points(const Tape *tape, const Tabulation *table, Count first, Row *registers);

// Copies the outputs of a vector of points, from the `first` on, to the table.
void store_points(const Tape *tape, const Tabulation *table, Count first, Row *registers);
