// The triggers, and the queue of the events that they have fired. The rules are those of SBML Level 3, section 4.12.
#include "events.h"

// A trigger that fires so many times in a row, each time within this share of the time so far, will never be done.
static const int MAX_QUICK_FIRINGS = 3;
static const double QUICK_FIRING_GAP = 1e-7;
static const double QUICK_FIRING_GAP_AT_START = 1e-15; // of the span
// Nor will one whose gaps keep halving, as a bouncing ball's do. It is stopped while its bounces can still be told.
static const int MAX_HALVED_GAPS = 2;
static const double MIN_HALVED_GAP = 1e-5; // of the time so far

static double *pending_time(const RadauLane *lane, Count entry) {
    return lane->events->work->pending_times + entry * lane->width;
}

static double *pending_amounts(const RadauLane *lane, Count entry) {
    const EventWorkspace *work = lane->events->work;
    return work->pending_amounts + entry * work->n_amounts * lane->width;
}

static const TriggerRecord *pending_trigger(const RadauLane *lane, Count entry) {
    return lane->events->formulas->triggers + lane->events->work->pending_triggers[entry];
}

// Works out the factors and additions of a pending event from the present state.
static void evaluate_amounts(const RadauLane *lane, Count entry) {
    const TriggerRecord *trigger = pending_trigger(lane, entry);
    for (Count index = 0; index < 2 * trigger->change_count; index++)
        differentiate_row(lane, trigger->delay + 1 + index, pending_amounts(lane, entry) + index * lane->width);
}

// The last entry takes its place.
static void remove_pending(const RadauLane *lane, Count entry) {
    const EventWorkspace *work = lane->events->work;
    Count last = --work->progress->pending_count;
    size_t bytes = (size_t)lane->width * sizeof(double);
    work->pending_triggers[entry] = work->pending_triggers[last];
    work->pending_late[entry] = work->pending_late[last];
    memmove(pending_time(lane, entry), pending_time(lane, last), bytes);
    memmove(pending_amounts(lane, entry), pending_amounts(lane, last), (size_t)work->n_amounts * bytes);
}

// Returns whether a trigger that fires now will do so infinitely often within a finite time (Zeno behaviour).
static bool fires_without_end(const RadauLane *lane, Count number) {
    TriggerState *state = lane->events->work->triggers + number;
    int64_t instant = lane->events->work->progress->instants;
    double now = lane->progress->origin;
    if (instant == state->last_instant)
        return false;
    double gap = now - state->last_time;
    bool is_quick = gap < QUICK_FIRING_GAP * now + QUICK_FIRING_GAP_AT_START * lane->end;
    bool has_halved = isfinite(state->last_gap) && gap < state->last_gap / 2;
    state->quick_firings = is_quick ? state->quick_firings + 1 : 0;
    state->halved_gaps = has_halved ? state->halved_gaps + 1 : 0;
    state->last_time = now;
    state->last_gap = gap;
    state->last_instant = instant;
    bool is_converging = state->halved_gaps >= MAX_HALVED_GAPS && gap < MIN_HALVED_GAP * now;
    return is_converging || state->quick_firings >= MAX_QUICK_FIRINGS;
}

static void fire(const RadauLane *lane, Count number) {
    const EventWorkspace *work = lane->events->work;
    const TriggerRecord *trigger = lane->events->formulas->triggers + number;
    double delay = row_values(lane, trigger->delay)[0];
    if (trigger->is_limit)
        report_fault(lane, EVENT_FAULT_LIMIT, number);
    else if (fires_without_end(lane, number))
        report_fault(lane, EVENT_FAULT_ENDLESS_FIRING, number);
    else if (!(delay >= 0))
        report_fault(lane, EVENT_FAULT_BAD_DELAY, number);
    else if (work->progress->pending_count == work->n_pending)
        report_fault(lane, delay > 0 ? EVENT_FAULT_TOO_MANY_PENDING : EVENT_FAULT_ENDLESS_FIRING, number);
    if (has_fault(lane))
        return;

    Count entry = work->progress->pending_count++;
    work->pending_triggers[entry] = (Index)number;
    work->pending_late[entry] = work->progress->is_late;
    double *time = pending_time(lane, entry);
    differentiate_row(lane, trigger->delay, time);
    for (Count column = 0; column < lane->width; column++)
        time[column] += work->event_time[column];
    if (trigger->snapshot)
        evaluate_amounts(lane, entry);
}

static void cancel(const RadauLane *lane, Count number) {
    const EventWorkspace *work = lane->events->work;
    for (Count entry = work->progress->pending_count - 1; entry >= 0; entry--) {
        if (work->pending_triggers[entry] == number)
            remove_pending(lane, entry);
    }
}

// Nothing fires while a steady state is sought before the start.
void update_triggers(const RadauLane *lane) {
    const EventFormulas *formulas = lane->events->formulas;
    for (Count number = 0; number < formulas->n_triggers && !lane->settings->to_steady_state; number++) {
        const TriggerRecord *trigger = formulas->triggers + number;
        TriggerState *state = lane->events->work->triggers + number;
        double condition = row_values(lane, trigger->condition)[0];
        if (isnan(condition))
            report_fault(lane, EVENT_FAULT_BAD_CONDITION, number);
        bool holds = condition > 0;
        if (holds && !state->holds)
            fire(lane, number);
        else if (!holds && state->holds && trigger->cancellable)
            cancel(lane, number);
        state->holds = holds;
        lane->events->has_always_held[number] &= holds;
    }
}

double next_pending_time(const RadauLane *lane) {
    double earliest = INFINITY;
    for (Count entry = 0; entry < lane->events->work->progress->pending_count; entry++)
        earliest = smaller(earliest, pending_time(lane, entry)[0]);
    return earliest;
}

// Returns a number from 0 to count - 1, by the linear congruential generator of Knuth's MMIX.
static Count draw_below(const RadauLane *lane, Count count) {
    EventProgress *progress = lane->events->work->progress;
    uint64_t state = (uint64_t)progress->random_state * 6364136223846793005u + 1442695040888963407u;
    memcpy(&progress->random_state, &state, sizeof state);
    return (Count)((state >> 33) % (uint64_t)count);
}

static bool is_due(const RadauLane *lane, Count entry) {
    const EventWorkspace *work = lane->events->work;
    bool is_too_early = work->pending_late[entry] && !work->progress->is_late;
    return pending_time(lane, entry)[0] <= (1 + SIMULTANEITY) * lane->progress->origin && !is_too_early;
}

// Returns the entry that is due and has the highest priority, or -1. A tie is settled by lot, as SBML asks.
static Count first_by_priority(const RadauLane *lane) {
    Count chosen = -1;
    Count ties = 0;
    double highest = -INFINITY;
    for (Count entry = 0; entry < lane->events->work->progress->pending_count; entry++) {
        const TriggerRecord *trigger = pending_trigger(lane, entry);
        double priority = row_values(lane, trigger->priority)[0];
        if (!trigger->has_priority || !is_due(lane, entry) || !(priority >= highest))
            continue;
        ties = priority > highest ? 1 : ties + 1;
        highest = priority;
        if (draw_below(lane, ties) == 0)
            chosen = entry;
    }
    return chosen;
}

// Returns the entry that is due and whose card comes first, or -1.
static Count first_by_card(const RadauLane *lane) {
    const EventWorkspace *work = lane->events->work;
    Count chosen = -1;
    for (Count entry = 0; entry < work->progress->pending_count; entry++) {
        if (is_due(lane, entry) && (chosen < 0 || work->pending_triggers[entry] < work->pending_triggers[chosen]))
            chosen = entry;
    }
    return chosen;
}

bool run_next_event(const RadauLane *lane) {
    const EventWorkspace *work = lane->events->work;
    Count entry = first_by_priority(lane);
    if (entry < 0)
        entry = first_by_card(lane);
    if (entry < 0)
        return false;

    Count number = work->pending_triggers[entry];
    const TriggerRecord *trigger = pending_trigger(lane, entry);
    memcpy(work->event_time, pending_time(lane, entry), (size_t)lane->width * sizeof(double));
    work->event_time[0] = lane->progress->origin;
    if (!trigger->snapshot)
        evaluate_amounts(lane, entry);
    for (Count index = 0; index < trigger->change_count; index++) {
        Count species = lane->events->formulas->changed_species[trigger->first_change + index];
        const double *factor = pending_amounts(lane, entry) + 2 * index * lane->width;
        change_amount(lane, species, factor, factor + lane->width);
        if (!isfinite(amount_of(lane, species)))
            report_fault(lane, EVENT_FAULT_BAD_AMOUNT, number);
    }
    remove_pending(lane, entry);
    lane->events->firings[number]++;
    return true;
}
