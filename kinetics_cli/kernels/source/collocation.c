// One step of Radau IIA collocation with eight stages (Hairer and Wanner, Solving ODEs II, section IV.8).
//
// The unknowns are each species' increments from the state to the stages. Newton's matrix has every stage's own
// Jacobian, so long steps converge, and the same matrix gives the exact sensitivities of the step.
#include "radau.h"

// An attempt that needs more than these is given up, and a shorter step is tried.
static const int MAX_FACTORISATIONS = 6;
static const int MAX_COLLOCATION_ITERATIONS = 40;

static const double NEWTON_SHARE_OF_ACCURACY = 0.01; // what Newton's method may leave undone, as that adds up
static const double QUADRATIC_RANGE = 0.05; // of the value: only so small a correction has its error squared
static const double DIVERGED_CORRECTION = 1e3; // times the scale of errors: this has left the solution behind
static const double MAX_CONTRACTION = 0.5; // an old matrix that shrinks the corrections by less is of no use

typedef struct {
    double norm;    // the largest correction over its scale
    bool all_small; // no further correction would count
} CorrectionSize;

// Follows the tangent, but slows down on nearing zero, so that Newton's method is not sent to a negative root.
static void guess_increments(const RadauLane *lane) {
    Row *increments = increments_of(lane, 0);
    for (Count species = 0; species < lane->n_species; species++) {
        double amount = amount_of(lane, species);
        double derivative = lane->work->derivative[species];
        Vector tangent = scaled(load(lane->tableau->nodes), derivative * lane->progress->step);
        double damping = 0.0;
        if (derivative * amount < 0)
            damping = copysign(1 / (fabs(amount) + lane->progress->error_floor), derivative);
        store(increments[species], divide(tangent, shifted(scaled(tangent, damping), 1.0)));
    }
}

void evaluate_at_stages(const RadauLane *lane) {
    const RateRegisters *rates = lane->rates;
    Row *registers = lane->work->registers;
    Row *increments = increments_of(lane, 0);
    for (Count species = 0; species < rates->n_driving; species++)
        store(registers[rates->species[species]], shifted(load(increments[species]), amount_of(lane, species)));
    evaluate_right_hand_side(lane->tape, rates, lane->work);
}

void evaluate_at_state(const RadauLane *lane, double time, double last_time) {
    const RateRegisters *rates = lane->rates;
    Row *registers = lane->work->registers;
    for (Count species = 0; species < rates->n_driving; species++)
        fill(registers[rates->species[species]], amount_of(lane, species));
    store(registers[rates->time], with_element(broadcast(time), LAST_STAGE, last_time));
    evaluate_right_hand_side(lane->tape, rates, lane->work);
}

void run_stages_to(const RadauLane *lane, Count last) {
    for (Count stage = TAPE_STAGE_JACOBIAN; stage <= last; stage++)
        run_stage(lane->tape, stage, lane->work->registers);
}

static void add_to_diagonal(Block block, Vector diagonal) {
    for (int stage = 0; stage < RADAU_STAGES; stage++)
        store(block[stage], add(load(block[stage]), select_element(diagonal, broadcast(0.0), stage)));
}

// The matrix is the inverse of Butcher's A in each diagonal block, less the step times each stage's Jacobian.
void factorise_newton_matrix(const RadauLane *lane) {
    const RateRegisters *rates = lane->rates;
    const IntegratorWorkspace *work = lane->work;
    double step = lane->progress->step;
    for (Count block = 0; block < lane->n_species; block++)
        memcpy(work->blocks[block], lane->tableau->inverse_matrix, sizeof(Block));
    for (Count block = lane->n_species; block < work->n_blocks; block++) {
        if (lane->plan->is_thin[block]) // it is an entry of the Jacobian, and is written below
            continue;
        for (int stage = 0; stage < RADAU_STAGES; stage++)
            fill(work->blocks[block][stage], 0.0);
    }
    for (Count index = 0; index < rates->n_partials; index++) {
        const Index *entry = rates->jacobian[index];
        Index block = block_number(lane->plan, entry[ENTRY_ROW], entry[ENTRY_COLUMN]);
        Vector diagonal = scaled(load(work->registers[entry[ENTRY_REGISTER]]), -step);
        if (lane->plan->is_thin[block])
            store(work->blocks[block][0], diagonal);
        else
            add_to_diagonal(work->blocks[block], diagonal);
    }
    lu_factor(lane->plan, work->blocks);
}

// Puts Newton's correction in the workspace.
static void find_correction(const RadauLane *lane) {
    Row *increments = increments_of(lane, 0);
    Row *corrections = corrections_of(lane, 0);
    Vector step = broadcast(lane->progress->step);
    LoadedBlock inverse_matrix = load_block(lane->tableau->inverse_matrix);
    for (Count species = 0; species < lane->n_species; species++) {
        Vector right_hand_side = load(lane->work->registers[lane->rates->right_hand_side[species]]);
        Vector derivative = block_times(&inverse_matrix, increments[species]);
        store(corrections[species], multiply_add(right_hand_side, step, negate(derivative)));
    }
    lu_solve(lane->plan, lane->work->blocks, corrections, 1);
}

// Measures the correction against the scale of errors, which it brings up to date.
static CorrectionSize measure_correction(const RadauLane *lane) {
    const IntegratorSettings *settings = lane->settings;
    Row *increments = increments_of(lane, 0);
    Row *corrections = corrections_of(lane, 0);
    CorrectionSize size = {.norm = 0.0, .all_small = true};
    for (Count species = 0; species < lane->n_species; species++) {
        double amount = amount_of(lane, species);
        double size_at_end = fabs(amount + increments[species][LAST_STAGE] + corrections[species][LAST_STAGE]);
        double share_of_peak = settings->peak_share * lane->work->peak[species];
        double own_size = larger(size_at_end, fabs(amount));
        double usual_scale = larger(own_size, share_of_peak) + lane->progress->error_floor;
        double scale = smaller(usual_scale, own_size + lane->work->least_threshold[species]);
        double largest = 0.0;
        for (int stage = 0; stage < RADAU_STAGES; stage++)
            largest = larger(largest, fabs(corrections[species][stage]));
        if (!isfinite(size_at_end) || !isfinite(largest))
            return (CorrectionSize){.norm = INFINITY, .all_small = false};
        double quadratic_limit = larger(QUADRATIC_RANGE * size_at_end, settings->accuracy * scale);
        size.all_small &= largest <= smaller(quadratic_limit, settings->last_correction * scale);
        size.norm = larger(size.norm, largest / scale);
        lane->work->error_scale[species] = scale;
    }
    return size;
}

static void apply_correction(const RadauLane *lane) {
    Row *increments = increments_of(lane, 0);
    Row *corrections = corrections_of(lane, 0);
    for (Count species = 0; species < lane->n_species; species++)
        store(increments[species], add(load(increments[species]), load(corrections[species])));
}

// Returns whether the step is short enough for the rounding of the fast rates not to swamp the slow ones.
static bool is_rounding_negligible(const RadauLane *lane) {
    const RateRegisters *rates = lane->rates;
    double largest = 0.0;
    for (Count index = 0; index < rates->n_partials; index++)
        largest = larger(largest, fabs(lane->work->registers[rates->jacobian[index][ENTRY_REGISTER]][LAST_STAGE]));
    return DBL_EPSILON * largest * lane->progress->step <= lane->settings->accuracy;
}

// An old matrix is kept for as long as that is cheaper than a new one.
bool solve_collocation(const RadauLane *lane) {
    const IntegratorSettings *settings = lane->settings;
    IntegratorProgress *progress = lane->progress;
    double tolerance = NEWTON_SHARE_OF_ACCURACY * settings->accuracy;
    double last_norm = INFINITY;
    bool new_matrix = true;
    progress->factorisations = 0;
    guess_increments(lane);
    for (int iteration = 0; iteration < MAX_COLLOCATION_ITERATIONS; iteration++) {
        evaluate_at_stages(lane);
        if (new_matrix) {
            if (progress->factorisations == MAX_FACTORISATIONS)
                return false;
            run_stage(lane->tape, TAPE_STAGE_JACOBIAN, lane->work->registers);
            factorise_newton_matrix(lane);
            progress->factorisations++;
        }

        find_correction(lane);
        CorrectionSize size = measure_correction(lane);
        if (new_matrix && !(size.norm < DIVERGED_CORRECTION))
            return false;
        double contraction = new_matrix ? 0.0 : size.norm / last_norm;
        bool is_useful = contraction < MAX_CONTRACTION || size.norm <= tolerance;
        if (!is_useful) {
            new_matrix = true;
            continue;
        }

        apply_correction(lane);
        if (size.all_small && size.norm * contraction <= tolerance)
            return true;
        if (settings->linear && is_rounding_negligible(lane)) // then one iteration is exact
            return true;

        if (new_matrix) {
            new_matrix = false;
        } else {
            // Keep the old matrix if it will converge within the iterations that a new one would cost.
            double norm_by_then = size.norm * pow(contraction, 1 + settings->factorisation_cost);
            new_matrix = norm_by_then > tolerance;
        }
        last_norm = size.norm;
    }
    return false;
}
