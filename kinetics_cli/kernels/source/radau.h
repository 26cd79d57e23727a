// What the files of the Radau IIA integrator share.
//
// An index along the axis W is called a column: 0 is the value, and the others are its sensitivities. A lane need not
// feel every parameter, as when each experiment has some of its own. So only its active columns are integrated, and
// the increments and corrections are indexed by the place of a column among those. The value's place is 0.
#pragma once

#include "block_lu.h"
#include "rates.h"

enum { LAST_STAGE = RADAU_STAGES - 1 }; // it lies at the end of the step

// One initial value problem of a batch, with all that is needed to integrate it.
typedef struct {
    const Tape *tape;
    const RateRegisters *rates;
    const EliminationPlan *plan;
    const Tableau *tableau;
    const IntegratorWorkspace *work;
    const IntegratorSettings *settings;
    IntegratorProgress *progress;
    Count n_species;
    Count width;
    // The lane's own parts of the arrays of RadauBatch:
    double start;
    double end;
    double time_scale;
    double error_floor;
    const double *slots; // (slots, W)
    const double *before;
    const double *after;
    const double *times;
    Count n_times;
    double *values; // (times, species, W)
    double *state;  // (species, W)
} RadauLane;

// Returns the amount of a species at the start of the step.
static inline double amount_of(const RadauLane *lane, Count species) {
    return lane->state[species * lane->width];
}

// Returns the increments (species) of one active column, from the state to each stage.
static inline Row *increments_of(const RadauLane *lane, Count place) {
    return lane->work->increments + place * lane->n_species;
}

// Returns Newton's corrections (species) to those increments.
static inline Row *corrections_of(const RadauLane *lane, Count place) {
    return lane->work->corrections + place * lane->n_species;
}

// collocation.c

// Evaluates the right-hand side at all the stages. Their times are in the registers already.
void evaluate_at_stages(const RadauLane *lane);

// Forms Newton's matrix from the Jacobians that are in the registers, and factorises it.
void factorise_newton_matrix(const RadauLane *lane);

// Finds the increments of the values by Newton's method, and returns whether it converged.
bool solve_collocation(const RadauLane *lane);

// sensitivities.c

// Lists the active columns. Any other is zero in all the slots and in the initial state, and so stays zero.
void find_active_columns(const RadauLane *lane);

// Finds the increments of the sensitivities, once those of the values are known.
void solve_sensitivities(const RadauLane *lane);

// steady_state.c

// Returns whether the step that has just been taken changed nothing, and came late enough to be believed.
bool is_steady(const RadauLane *lane);
