// What the files of the integrator's events share.
//
// A guard is a function of the state, such as A - 0.5, whose sign or whole part the formulas depend on. They see only
// its level, which is held through each step, so that the step is smooth (Park and Barton, ACM TOMACS 6, 137, 1996).
// A step in which a guard leaves its level is cut short at the root. There the integration stops for an instant: the
// levels change, the triggers fire, and the events that are due happen.
#pragma once

#include "radau.h"

static const double SIMULTANEITY = 1e-12; // of the time: what happens within this happens at one instant

// The parts of an entry of `partials`, and of `switches`.
enum { PARTIAL_COLUMN, PARTIAL_REGISTER };
enum { SWITCH_LEVEL, SWITCH_GAIN };

typedef enum { STEP_IS_CLEAR, STEP_HOLDS_ROOT, STEP_MAY_HIDE } StepVerdict;

// Returns the values, at all the points that were last evaluated, of one row of the formulas.
static inline const double *row_values(const RadauLane *lane, Count row) {
    return lane->work->registers[lane->events->formulas->values[row]];
}

// Returns whether this value of a guard is beyond its level by the tolerance. A level of NaN ends with any number.
static inline bool is_past_level(const GuardState *guard, double value, double tolerance) {
    if (isnan(guard->level))
        return !isnan(value);
    return value < guard->low - tolerance || (value >= guard->high + tolerance && isfinite(guard->high));
}

static inline bool has_fault(const RadauLane *lane) {
    return lane->events->fault[0] != EVENT_FAULT_NONE;
}

// Ends the lane, unless an earlier fault has.
static inline void report_fault(const RadauLane *lane, int fault, Count trigger) {
    if (has_fault(lane))
        return;
    lane->events->fault[0] = fault;
    lane->events->fault[1] = trigger;
}

// watching.c

// Looks along a step that has converged for roots and narrow features. It marks the guards that cross.
StepVerdict inspect_step(const RadauLane *lane);

// Returns the fraction of that step at which the first of those guards has just left its level.
double locate_root(const RadauLane *lane);

// Keeps the watched functions at the last point that was evaluated, for the step that sets out from there.
void remember_watched(const RadauLane *lane);

// event_sensitivities.c. All of these need the whole tape to have been run at the state.

// Returns the derivative of a row by the time, along the solution.
double row_rate(const RadauLane *lane, Count row, int point);

// Puts in `output` (W) the value of a row and its sensitivities, as the time of the event in hand moves.
void differentiate_row(const RadauLane *lane, Count row, double *output);

// Makes the root of this guard the event in hand, by the implicit function theorem.
void follow_root(const RadauLane *lane, Count guard);

// Makes a species factor * itself + addition. Each of those is a value with its sensitivities.
void change_amount(const RadauLane *lane, Count species, const double *factor, const double *addition);

// Takes up the rates that hold after the event in hand, with the jump that they make in the sensitivities.
void take_new_rates(const RadauLane *lane);

// levels.c

// Runs the whole tape at the state, and at the origin of the time.
void evaluate_instant(const RadauLane *lane);

// Gives every guard the level of its value at the start of the lane.
void set_first_levels(const RadauLane *lane);

// Gives a new level to each guard that an event has moved, until none changes.
void settle_levels(const RadauLane *lane);

// Marks the guards that have reached a root or will within this time, and no others.
void mark_roots_within(const RadauLane *lane, double reach);

bool has_marked_guard(const RadauLane *lane);

// Returns whether the solution slides along the root of any guard.
bool is_sliding(const RadauLane *lane);

// Takes across their roots the marked guards whose turn has come, and fires the triggers that this makes true.
void cross_roots(const RadauLane *lane, double reach);

// triggers.c

// Fires each trigger whose condition has turned true, and cancels what one that has turned false may.
void update_triggers(const RadauLane *lane);

// Returns the time of the first event that is pending, or infinity.
double next_pending_time(const RadauLane *lane);

// Lets the pending event happen that is due and goes first. Returns false if none is due.
bool run_next_event(const RadauLane *lane);

// instants.c

// Sets the workspace up for a lane, and passes its first instant.
void start_events(const RadauLane *lane);

// Returns the time of the next change or pending event, or infinity.
double next_instant(const RadauLane *lane);

// Does all that happens at the origin of the time. A root within `reach` of it counts as being there.
void pass_instant(const RadauLane *lane, double reach);
