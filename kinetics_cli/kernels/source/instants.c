// An instant: a time at which the integration stops. The roots are crossed first, then come the changes whose times
// were known, and then the events that the triggers have fired, which may fire others. The points
// at that time are then measured. Last, the same is done for the strict conditions on the time, such as t > 2.
#include "events.h"

static const Count MAX_EVENTS_AT_ONCE = 10000; // beside those that were pending: more set each other off in a circle
static const Count MIN_INSTANTS = 1000; // even a search, whose steps are few, may pass so many

static double next_change_time(const RadauLane *lane) {
    Count change = lane->events->work->progress->next_change;
    return change < lane->events->n_changes ? lane->events->change_times[change * lane->width] : INFINITY;
}

double next_instant(const RadauLane *lane) {
    return smaller(next_change_time(lane), next_pending_time(lane));
}

// Makes the event in hand one at the present time, which does not move.
static void fix_event_time(const RadauLane *lane) {
    double *event_time = lane->events->work->event_time;
    for (Count column = 1; column < lane->width; column++)
        event_time[column] = 0.0;
    event_time[0] = lane->progress->origin;
}

// Returns whether a factor and an addition (W) leave an amount as it is.
static bool changes_nothing(const RadauLane *lane, const double *factor, const double *addition) {
    for (Count column = 0; column < lane->width; column++) {
        if (factor[column] != (column == 0 ? 1.0 : 0.0) || addition[column] != 0)
            return false;
    }
    return true;
}

// Brings the levels, the rates and the triggers up to date, after the amounts have changed.
static void follow_change(const RadauLane *lane) {
    settle_levels(lane);
    take_new_rates(lane);
    update_triggers(lane);
}

// A change whose time is before the start takes effect at the start.
static void apply_next_change(const RadauLane *lane) {
    const LaneEvents *events = lane->events;
    Count change = events->work->progress->next_change++;
    const double *time = events->change_times + change * lane->width;
    fix_event_time(lane);
    for (Count column = 1; column < lane->width && time[0] >= 0; column++)
        events->work->event_time[column] = time[column];
    for (Count species = 0; species < lane->n_species; species++) {
        Count cell = (change * lane->n_species + species) * lane->width;
        if (!changes_nothing(lane, events->factors + cell, events->additions + cell))
            change_amount(lane, species, events->factors + cell, events->additions + cell);
    }
    follow_change(lane);
}

// Returns the trigger that has happened most often, or -1 if none has.
static Count busiest_trigger(const RadauLane *lane) {
    Count busiest = -1;
    for (Count number = 0; number < lane->events->formulas->n_triggers; number++) {
        if (lane->events->firings[number] > (busiest < 0 ? 0 : lane->events->firings[busiest]))
            busiest = number;
    }
    return busiest;
}

// Applies the changes and runs the events that are due. Returns whether there was any such event.
static bool run_all_that_is_due(const RadauLane *lane) {
    while (next_change_time(lane) <= (1 + SIMULTANEITY) * lane->progress->origin && !has_fault(lane))
        apply_next_change(lane);
    Count allowed = MAX_EVENTS_AT_ONCE + lane->events->work->progress->pending_count;
    Count count = 0;
    while (!has_fault(lane) && run_next_event(lane)) {
        follow_change(lane);
        if (++count > allowed)
            report_fault(lane, EVENT_FAULT_ENDLESS_FIRING, busiest_trigger(lane));
    }
    return count > 0;
}

static void log_event_time(const RadauLane *lane) {
    const LaneEvents *events = lane->events;
    Count entry = (*events->found_count)++;
    size_t bytes = (size_t)lane->width * sizeof(double);
    if (entry < events->n_logged)
        memcpy(events->found_times + entry * lane->width, events->work->event_time, bytes);
}

// Ends a lane that has had too many instants. A trigger is to blame if the triggers account for a fair share of them:
// each firing needs one, and perhaps one more for its delay and two to rearm it.
static void count_instant(const RadauLane *lane) {
    const LaneEvents *events = lane->events;
    Count count = ++events->work->progress->instants - events->work->progress->next_change;
    if (count <= smaller_count(MAX_INSTANTS, MIN_INSTANTS + lane->settings->max_attempts))
        return;
    Count busiest = busiest_trigger(lane);
    bool is_to_blame = busiest >= 0 && 4 * events->formulas->n_triggers * events->firings[busiest] >= count;
    report_fault(lane, is_to_blame ? EVENT_FAULT_TOO_MANY_FIRINGS : EVENT_FAULT_ENDLESS_SWITCHING, busiest);
}

// The old rates are those of the step's polynomial, since a stiff right-hand side magnifies the error of the state.
void pass_instant(const RadauLane *lane, double reach) {
    const EventWorkspace *work = lane->events->work;
    count_instant(lane);
    work->progress->has_changed_amounts = false;
    fix_event_time(lane);
    evaluate_instant(lane);
    remember_watched(lane);

    mark_roots_within(lane, reach);
    bool has_root = has_marked_guard(lane);
    bool has_event = false;
    for (int late = 0; late <= 1 && !has_fault(lane); late++) {
        work->progress->is_late = late;
        if (has_marked_guard(lane))
            cross_roots(lane, reach);
        has_event |= run_all_that_is_due(lane);
        if (!late && !has_fault(lane))
            write_state_until(lane, reach);
    }
    if (has_root || has_event)
        log_event_time(lane);
    remember_watched(lane);
}

void start_events(const RadauLane *lane) {
    const EventFormulas *formulas = lane->events->formulas;
    const EventWorkspace *work = lane->events->work;
    *work->progress = (EventProgress){0};
    fix_event_time(lane);
    set_first_levels(lane);
    take_new_rates(lane);
    for (Count number = 0; number < formulas->n_triggers; number++) {
        const TriggerRecord *trigger = formulas->triggers + number;
        bool holds = row_values(lane, trigger->condition)[0] > 0;
        lane->events->has_always_held[number] = holds;
        work->triggers[number] = (TriggerState){
            .holds = holds && !trigger->initially, .last_time = -INFINITY, .last_gap = INFINITY, .last_instant = -1};
    }
    update_triggers(lane);
    run_all_that_is_due(lane);
    remember_watched(lane);
}
