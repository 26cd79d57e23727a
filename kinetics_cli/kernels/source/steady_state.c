// The test for a steady state. A step that changes nothing is not enough, for a slow reaction may not have begun.
#include "radau.h"

static const double STEADY_CHANGE_TOLERANCE = 1e-9; // the relative change over a step as long as all the time before it
// Of the slowest reaction's time constant. By then it would have shown, were it a millionth short of its steady state.
static const double MIN_WAITING_TIME = 1e-3;
static const double VANISHED_SHARE = 1e-6; // of the scale of its errors: a species with less left drives nothing
// The relative change in a steady state that may be put down to the rounding of fast rates.
static const double MAX_ROUNDING_DRIFT = 1e-6;

// Evaluates the right-hand side and its Jacobian at the state, less the species that have vanished.
static void evaluate_without_vanished(const RadauLane *lane) {
    const RateRegisters *rates = lane->rates;
    const IntegratorWorkspace *work = lane->work;
    for (Count species = 0; species < rates->n_driving; species++) {
        double amount = amount_of(lane, species);
        if (!(fabs(amount) > VANISHED_SHARE * work->error_scale[species]))
            amount = 0.0;
        fill(work->registers[rates->species[species]], amount);
    }
    evaluate_right_hand_side(lane->tape, rates, work);
    run_stage(lane->tape, TAPE_STAGE_JACOBIAN, work->registers);
}

bool is_steady(const RadauLane *lane) {
    const RateRegisters *rates = lane->rates;
    const IntegratorProgress *progress = lane->progress;
    Row *registers = lane->work->registers;
    const double *scale = lane->work->error_scale;
    double *turnover = lane->work->turnover;
    evaluate_without_vanished(lane);

    // An entry of the Jacobian, times the species of its column, is the size of the rates which that species drives.
    double slowest_rate = INFINITY;
    for (Count species = 0; species < lane->n_species; species++)
        turnover[species] = 0.0;
    for (Count index = 0; index < rates->n_partials; index++) {
        const Index *entry = rates->jacobian[index];
        double driver = fabs(registers[rates->species[entry[ENTRY_COLUMN]]][LAST_STAGE]);
        double flux = fabs(registers[entry[ENTRY_REGISTER]][LAST_STAGE]) * driver;
        if (flux > 0) {
            turnover[entry[ENTRY_ROW]] += flux;
            slowest_rate = smaller(slowest_rate, flux / smaller(driver, scale[entry[ENTRY_ROW]]));
        }
    }

    for (Count species = 0; species < lane->n_species; species++) {
        double net_rate = fabs(registers[rates->right_hand_side[species]][LAST_STAGE]);
        bool is_zero_order = net_rate > 0 && turnover[species] == 0;
        if (is_zero_order)
            slowest_rate = smaller(slowest_rate, net_rate / scale[species]);
        double drift = smaller(DBL_EPSILON * progress->step * turnover[species], MAX_ROUNDING_DRIFT * scale[species]);
        double change = fabs(increments_of(lane, 0)[species][LAST_STAGE]);
        if (!(change <= STEADY_CHANGE_TOLERANCE * scale[species] + drift))
            return false;
    }

    bool has_waited = progress->time * slowest_rate >= MIN_WAITING_TIME;
    bool is_past_halfway = 2 * progress->time >= progress->end;
    return has_waited || is_past_halfway;
}
