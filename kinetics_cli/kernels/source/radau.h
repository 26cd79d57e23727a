// What the files of the Radau IIA integrator share.
//
// An index along the axis W is called a column: 0 is the value, and the others are its sensitivities. A lane need not
// feel every parameter, as when each experiment has some of its own. So only its active columns are integrated, and
// the increments and corrections are indexed by the place of a column among those. The value's place is 0.
#pragma once

#include "block_lu.h"
#include "rates.h"

enum { LAST_STAGE = RADAU_STAGES - 1 }; // it lies at the end of the step

// The rows of the tableau's `end_derivatives`.
enum { AT_STEP_START, AT_STEP_END };

// What a lane needs for its events: the formulas, the workspace, and its own parts of the arrays of EventBatch.
typedef struct {
    const EventFormulas *formulas;
    const EventWorkspace *work;
    Count n_changes;
    Count n_logged;
    const double *change_times; // (changes, W)
    const double *factors;      // (changes, species, W)
    const double *additions;
    double *found_times; // (logged, W)
    int64_t *found_count;
    int64_t *firings;
    bool *has_always_held;
    int64_t *fault; // its kind, and its trigger
} LaneEvents;

// One initial value problem of a batch, with all that is needed to integrate it.
typedef struct {
    const Tape *tape;
    const RateRegisters *rates;
    const EliminationPlan *plan;
    const Tableau *tableau;
    const IntegratorWorkspace *work;
    const IntegratorSettings *settings;
    IntegratorProgress *progress;
    LaneEvents *events; // null if nothing is watched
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

// Returns its right-hand side, at the first of the points that were last evaluated.
static inline double rate_of(const RadauLane *lane, Count species) {
    return lane->work->registers[lane->rates->right_hand_side[species]][0];
}

// Returns the time at this fraction of the step.
static inline double time_at(const RadauLane *lane, double fraction) {
    return lane->progress->origin + lane->progress->time + fraction * lane->progress->step;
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

// Evaluates it at the state itself: in the last stage at `last_time`, and in the others at `time`.
void evaluate_at_state(const RadauLane *lane, double time, double last_time);

// Runs the stages of the tape that follow the right-hand side, up to the `last`. Each may use what the earlier left.
void run_stages_to(const RadauLane *lane, Count last);

// Forms Newton's matrix from the Jacobians that are in the registers, and factorises it.
void factorise_newton_matrix(const RadauLane *lane);

// Finds the increments of the values by Newton's method, and returns whether it converged.
bool solve_collocation(const RadauLane *lane);

// dense_output.c

// Returns the weights of the increments in the collocation polynomial, at this fraction of the step.
Vector lagrange_weights(const Tableau *tableau, double fraction);

// Interpolates at the wanted times that have not been done, as far as this time from the origin.
void write_outputs_until(const RadauLane *lane, double until);

// Does the same with the state itself.
void write_state_until(const RadauLane *lane, double until);

// Moves the state, its derivative and the time to the end of the step.
void accept_step(const RadauLane *lane);

// Moves the state and its derivative to this fraction of the step. The caller sets the time.
void accept_part_of_step(const RadauLane *lane, double fraction);

// sensitivities.c

// Lists the active columns. Any other is zero in the slots, the initial state and the changes, and so stays zero.
void find_active_columns(const RadauLane *lane);

// Finds the increments of the sensitivities, once those of the values are known.
void solve_sensitivities(const RadauLane *lane);

// steady_state.c

// Returns whether the step that has just been taken changed nothing, and came late enough to be believed.
bool is_steady(const RadauLane *lane);
