// The kernel of pit mapping, and what a shot asks of its caller. The other side is published/pit_mapping/runner.py.
#include "pit.h"
#include "small_matrices.h"

static const Count MULTIPLICATIONS_PER_CALLBACK = 10000000; // so that signals and the clock are heeded

_Static_assert(sizeof(Count) <= sizeof(int64_t), "the workspace keeps lists of Count in arrays of int64");

static void write_shot_message(const Pit *pit, int news, Count index_count, Count figure_count) {
    ShotMessage *message = pit->work->message;
    message->news = news;
    message->index_count = index_count;
    message->figure_count = figure_count;
    message->lowest_slot = pit->lowest_slot;
    message->min_squares = pit->min_squares;
    message->variance = pit->variance;
}

static void call_back(Pit *pit, int news, const Count *indices, Count index_count, Count figure_count) {
    if (pit->is_abandoned)
        return;
    for (Count each = 0; each < index_count; each++)
        pit->work->indices[each] = indices[each];
    write_shot_message(pit, news, index_count, figure_count);
    bool (*callback)(void) = (bool (*)(void))(intptr_t)pit->request->callback;
    pit->is_abandoned = !callback();
    pit->multiplications = 0;
}

// Count work that is about to be done, and say whether the caller still wants it.
bool caller_allows_work(Pit *pit, Count multiplications) {
    pit->multiplications += multiplications;
    if (pit->multiplications > MULTIPLICATIONS_PER_CALLBACK)
        call_back(pit, SHOT_NEWS_STILL_WORKING, NULL, 0, 0);
    return !pit->is_abandoned;
}

static double linear_squares(Pit *pit) {
    const LinearResiduals *linear = pit->linear;
    if (!caller_allows_work(pit, linear->n_points * pit->count))
        return INFINITY;
    const double *observed = linear->observed + pit->request->linear_row * linear->n_points;
    const double *weight = linear->weight + pit->request->linear_row * linear->n_points;
    double squares = 0;
    for (Count point = 0; point < linear->n_points; point++) {
        double calculated = dot_product(linear->basis + point * pit->count, pit->trial, pit->count);
        double error = (calculated - observed[point]) * weight[point];
        squares += error * error;
    }
    return squares;
}

// Return U at `pit->trial`. What the lower level finds there goes in this slot.
double caller_squares(Pit *pit, Count slot) {
    if (pit->request->linear_row >= 0)
        return linear_squares(pit);
    pit->work->message->slot = slot;
    call_back(pit, SHOT_NEWS_WANTS_SQUARES, NULL, 0, 0);
    if (pit->is_abandoned)
        return INFINITY;
    const ShotReply *reply = pit->work->reply;
    pit->variance = reply->variance;
    pit->lower_parameters = (double)reply->lower_parameters;
    return reply->squares;
}

static bool is_heard(const Pit *pit, int news) {
    return pit->request->heard >> news & 1;
}

void caller_report(Pit *pit, int caption, const Count *indices, Count index_count, const double *figures,
                   Count figure_count) {
    if (!is_heard(pit, caption))
        return;
    copy_numbers(pit->work->figures, figures, figure_count);
    call_back(pit, caption, indices, index_count, figure_count);
}

// Put the level below back as it was at the lowest point (MININ).
void caller_restore_lower(Pit *pit) {
    if (!pit->is_lower_level)
        call_back(pit, SHOT_NEWS_RETURNS_TO_LOWEST, NULL, 0, 0);
}

void caller_note_varied(Pit *pit) {
    call_back(pit, SHOT_NEWS_VARIES_OTHERS, pit->varied, pit->axes, 0);
}

static Pit open_pit(const ShotRequest *request, const ShotParameters *parameters, const LinearResiduals *linear,
                    const ShotWorkspace *work) {
    Count *varied = (Count *)work->varied;
    for (Count axis = 0; axis < work->n_axes; axis++)
        varied[axis] = (Count)work->indices[axis];
    return (Pit){
        .count = parameters->n_parameters,
        .values = parameters->values,
        .is_protected = parameters->is_protected,
        .step_basis = parameters->step_basis,
        .deviation = parameters->deviation,
        .twist = parameters->twist,
        .step_factor = request->step_factor,
        .tolerance = request->tolerance,
        .variance = request->variance,
        .min_eigenvalue = request->min_eigenvalue,
        .points = (double)request->points,
        .lower_parameters = (double)request->lower_parameters,
        .rounding = request->rounding,
        .zero_share = request->zero_share,
        .is_lower_level = request->is_lower_level,
        .twists_by_position = request->twists_by_position,
        .axes = work->n_axes,
        .varied = varied,
        .centre = work->centre,
        .trial = work->trial,
        .min_squares = request->min_squares,
        .slots_used = SURVEY_SLOTS,
        .request = request,
        .linear = linear,
        .work = work,
    };
}

// Put the indices of the rejected parameters in the workspace, and return their number, or -1 if it is undecided.
static Count list_rejected(Pit *pit, double threshold) {
    bool *rejected = pit->work->rejected;
    for (Count axis = 0; axis < pit->axes; axis++)
        rejected[axis] = false;
    if (!shoot_and_reject(pit, threshold, rejected))
        return -1;
    Count count = 0;
    for (Count axis = 0; axis < pit->axes; axis++) {
        if (rejected[axis])
            pit->work->indices[count++] = pit->varied[axis];
    }
    return count;
}

bool map_pit(const ShotRequest *request, const ShotParameters *parameters, const LinearResiduals *linear,
             const ShotWorkspace *work) {
    Pit pit = open_pit(request, parameters, linear, work);
    Count rejected_count = 0;
    switch (request->action) {
    case SHOT_ACTION_EVALUATE_INITIAL_GUESS:
        evaluate_initial_guess(&pit);
        break;
    case SHOT_ACTION_EVALUATE_IN_PLACE:
        evaluate_in_place(&pit);
        break;
    case SHOT_ACTION_SEARCH_LINE:
        search_line(&pit, request->argument);
        break;
    case SHOT_ACTION_SHOOT:
        shoot(&pit);
        break;
    case SHOT_ACTION_SHOOT_AND_REJECT:
        rejected_count = list_rejected(&pit, request->argument);
        break;
    }
    write_shot_message(&pit, SHOT_NEWS_STILL_WORKING, rejected_count, 0);
    return true;
}
