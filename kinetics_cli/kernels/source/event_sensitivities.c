// The sensitivities through an event whose time moves with the parameters (Galan, Feehery and Barton, Appl. Numer.
// Math. 31, 17, 1999).
//
// Were the event later, the old rates would run on until then, and the new ones would start so much later. So a formula
// of the event sees the sensitivities plus the old rates times that delay, and the new rates times it are taken off
// afterwards. The workspace's `derivative` holds the old rates meanwhile.
#include "events.h"

// Adds a multiple of the sensitivities of one value (W) to those of another. Zero times infinity is zero here.
static void add_sensitivities(const RadauLane *lane, double factor, const double *source, double *target) {
    for (Count column = 1; column < lane->width; column++) {
        if (source[column] != 0)
            target[column] += factor * source[column];
    }
}

double row_rate(const RadauLane *lane, Count row, int point) {
    const EventFormulas *formulas = lane->events->formulas;
    Count time_column = lane->rates->n_driving;
    double rate = 0.0;
    for (Count index = formulas->partial_starts[row]; index < formulas->partial_starts[row + 1]; index++) {
        Count column = formulas->partials[index][PARTIAL_COLUMN];
        double speed = 0.0;
        if (column < time_column)
            speed = lane->work->derivative[column];
        else if (column == time_column)
            speed = 1.0;
        else if (column <= time_column + lane->rates->n_measured)
            speed = forcing_slope(lane->rates, lane->work, column - time_column - 1, point);
        if (speed != 0)
            rate += speed * lane->work->registers[formulas->partials[index][PARTIAL_REGISTER]][point];
    }
    return rate;
}

// Does what `differentiate_row` does, but at a fixed time.
static void differentiate_at_fixed_time(const RadauLane *lane, Count row, double *output) {
    const EventFormulas *formulas = lane->events->formulas;
    Count first_slot = lane->rates->n_driving + 1 + lane->rates->n_measured;
    output[0] = row_values(lane, row)[0];
    for (Count column = 1; column < lane->width; column++)
        output[column] = 0.0;
    for (Count index = formulas->partial_starts[row]; index < formulas->partial_starts[row + 1]; index++) {
        Count column = formulas->partials[index][PARTIAL_COLUMN];
        double partial = lane->work->registers[formulas->partials[index][PARTIAL_REGISTER]][0];
        if (column < lane->rates->n_driving)
            add_sensitivities(lane, partial, lane->state + column * lane->width, output);
        else if (column >= first_slot)
            add_sensitivities(lane, partial, lane->slots + (column - first_slot) * lane->width, output);
    }
}

void differentiate_row(const RadauLane *lane, Count row, double *output) {
    differentiate_at_fixed_time(lane, row, output);
    add_sensitivities(lane, row_rate(lane, row, 0), lane->events->work->event_time, output);
}

// A root that is only touched has no derivative, and is left where it is.
void follow_root(const RadauLane *lane, Count guard) {
    double *event_time = lane->events->work->event_time;
    double rate = row_rate(lane, guard, 0);
    differentiate_at_fixed_time(lane, guard, event_time);
    for (Count column = 1; column < lane->width; column++) {
        double shift = -event_time[column] / rate;
        event_time[column] = isfinite(shift) ? shift : 0.0;
    }
    event_time[0] = lane->progress->origin;
}

void change_amount(const RadauLane *lane, Count species, const double *factor, const double *addition) {
    double *amount = lane->state + species * lane->width;
    add_sensitivities(lane, lane->work->derivative[species], lane->events->work->event_time, amount);
    lane->work->derivative[species] = 0.0;
    for (Count column = 1; column < lane->width; column++)
        amount[column] = factor[0] * amount[column] + factor[column] * amount[0] + addition[column];
    amount[0] = factor[0] * amount[0] + addition[0];
    lane->work->peak[species] = fabs(amount[0]);
    lane->events->work->progress->has_changed_amounts = true;
}

void take_new_rates(const RadauLane *lane) {
    const EventWorkspace *events = lane->events->work;
    for (Count species = 0; species < lane->n_species; species++) {
        double rate = rate_of(lane, species);
        double *amount = lane->state + species * lane->width;
        add_sensitivities(lane, lane->work->derivative[species] - rate, events->event_time, amount);
        lane->work->derivative[species] = rate;
    }
}
