// The loop over trials, points and directions that the formulas of LETAGROP's original programs share.
#pragma once

#include "complex_step.h"

enum { COMPONENT_A, COMPONENT_B, COMPONENT_C, COMPONENT_L };

// One point in one direction of one trial.
typedef struct {
    const PointTrials *trials;
    Count point;
    Count row; // of the point, within all the data
    Count lane; // its trial and its direction, as one index
    // The directions of a trial differ in their imaginary parts alone, so each starts from the solution of the last.
    bool has_solution;
    double solution[MAX_COMPONENTS];
    Count work; // concentrations calculated
} TrialPoint;

// The quantity that a val compares.
typedef struct {
    Stepped observed;
    Stepped calculated;
    Stepped weight;
} Comparison;

// Works out one point from the `data` of its program.
typedef void PointFormula(TrialPoint *at, const void *data);

// Applies the formula to the points that are not yet done, for a while. Returns true once all are.
bool apply_at_points(const PointTrials *trials, PointFormula *formula, const void *data);

// These give zero for a parameter that the stream lacks.
Stepped k_at(const TrialPoint *at, Count index);
Stepped ks_at(const TrialPoint *at, Count index);

// Writes one of the comparisons that are asked for, with its error. The first is the one whose squares U sums.
void store_comparison(const TrialPoint *at, Count which, Comparison comparison);
