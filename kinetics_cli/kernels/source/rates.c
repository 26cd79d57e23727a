#include "rates.h"

#include "rapid_equilibria.h"

// The registers of a forcing function.
enum { FORCING_VALUE, FORCING_RECORD };

// Returns the last knot that is not after this time, by bisection. Infinity follows the last, so its level holds.
static Count knot_before(const double *knots, Count count, double time) {
    Count low = 0;
    Count high = count - 1;
    while (high - low > 1) {
        Count middle = (low + high) / 2;
        if (knots[middle] <= time)
            low = middle;
        else
            high = middle;
    }
    return low;
}

static double interpolate(const double *knots, const double *levels, Count count, double time) {
    Count low = knot_before(knots, count, time);
    Count high = low + 1;
    return levels[low] + (levels[high] - levels[low]) * (time - knots[low]) / (knots[high] - knots[low]);
}

double forcing_slope(const RateRegisters *rates, const IntegratorWorkspace *work, Count index, int point) {
    if (work->settings->to_steady_state)
        return 0.0;
    Count first = (Count)work->registers[rates->forcing[index][FORCING_RECORD]][point] * rates->n_knots;
    Count low = first + knot_before(rates->knots + first, rates->n_knots, work->registers[rates->time][point]);
    return (rates->levels[low + 1] - rates->levels[low]) / (rates->knots[low + 1] - rates->knots[low]);
}

static void look_up_forcing(const RateRegisters *rates, const IntegratorWorkspace *work) {
    for (Count index = 0; index < rates->n_measured; index++) {
        double *values = work->registers[rates->forcing[index][FORCING_VALUE]];
        const double *records = work->registers[rates->forcing[index][FORCING_RECORD]];
        for (int point = 0; point < SIMD_WIDTH; point++) {
            Count first = (Count)records[point] * rates->n_knots;
            double time = work->settings->to_steady_state ? 0.0 : work->registers[rates->time][point];
            values[point] = interpolate(rates->knots + first, rates->levels + first, rates->n_knots, time);
        }
    }
}

// Points that are `independent` may belong to different lanes, so none starts its equilibria from another's.
static void evaluate_rates(const Tape *tape, const RateRegisters *rates, const IntegratorWorkspace *work,
                           bool independent) {
    look_up_forcing(rates, work);
    if (rates->n_components > 0) {
        run_stage(tape, TAPE_STAGE_PRELUDE, work->registers);
        for (int point = 0; point < SIMD_WIDTH; point++) {
            if (independent)
                forget_equilibria(work);
            solve_rapid_equilibria(rates, work, point);
        }
    }
    run_stage(tape, TAPE_STAGE_RIGHT_HAND_SIDE, work->registers);
    run_stage(tape, TAPE_STAGE_WATCHED, work->registers);
}

void evaluate_right_hand_side(const Tape *tape, const RateRegisters *rates, const IntegratorWorkspace *work) {
    evaluate_rates(tape, rates, work, false);
}

// The kernel that evaluates rate equations, and any later stages of their tape, at every point of a table.
bool tabulate_rates(const Tape *tape, const RateRegisters *rates, const Tabulation *table,
                    const IntegratorWorkspace *work) {
    load_constants(tape, work->registers);
    for (Count first = 0; first < table->n_points; first += SIMD_WIDTH) {
        load_points(tape, table, first, work->registers);
        evaluate_rates(tape, rates, work, true);
        for (Count stage = TAPE_STAGE_JACOBIAN; stage < table->stages; stage++)
            run_stage(tape, stage, work->registers);
        store_points(tape, table, first, work->registers);
    }
    return true;
}
