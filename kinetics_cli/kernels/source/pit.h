// Pit mapping, the minimiser of LETAGROP (Sillén and Warnqvist, Arkiv för Kemi 31, 1969, parts 6 and 7).
//
// A "shot" evaluates the sum of squares U around a centre, fits a paraboloid through those points, and goes to its
// minimum. It needs no derivatives.
//
//     pit_shots.c        a whole shot (PROVA and SLUSS); start reading here
//     pit_survey.c       the values of U that fix the paraboloid (LETA)
//     pit_paraboloid.c   its minimum, the standard deviations, and the axes of the next shot (GROP)
//     pit_reduction.c    its minimum with some parameters held at zero (MIKO)
//     pit_line_search.c  a shot in one parameter (ENSAM)
//     pit.c              the steps that these share
//     pit_caller.c       the kernel itself, and its dealings with published/pit_mapping, which supplies U
//
// An "index" counts all the parameters of a level, and an "axis" counts the N varied ones. Matrices are by rows.
#pragma once

#include "numbers.h"

enum { NO_AXIS = -1 };

// How many of each kind of array have been taken from the workspace, since the survey began.
typedef struct {
    Count vectors;
    Count matrices;
    Count flags;
    Count lists;
} PitLoans;

// The sum of squares on one level, and the progress of a shot at it. `Pit` and `ParameterSet` describe the fields.
typedef struct {
    Count count; // of all the parameters
    double *values;
    const bool *is_protected;
    double *step_basis;
    double *deviation;
    double *twist;

    double step_factor;
    double tolerance;
    double variance;
    double min_eigenvalue;

    double points;
    double lower_parameters;
    double rounding;
    double zero_share;
    bool is_lower_level;
    bool twists_by_position;

    Count axes; // N
    const Count *varied;
    double *centre; // (N,): of the present shot
    double *trial; // (count,): all the parameters, at the point that was evaluated last
    double min_squares;

    // The caller keeps what the lower level found at each point, in a numbered slot.
    Count lowest_slot;
    Count slots_used;

    const ShotRequest *request;
    const LinearResiduals *linear;
    const ShotWorkspace *work;
    PitLoans loans;
    Count multiplications; // since the caller last looked at the clock
    bool is_abandoned; // by the caller, whose time is up or who has failed
} Pit;

// The first slots take turns to hold the lowest point and the latest. A line search looks further back, and takes more.
enum { SURVEY_SLOTS = 2 };

// A point at which U has been evaluated.
typedef struct {
    double squares;
    Count slot;
} PitPoint;

// Equations 1 and 2 of part 6: U = squares - 2 descent . v + v . curvature . v, at the pit's centre + steps v.
typedef struct {
    double *steps; // SH, (N, N): each column is a step
    double squares; // U at the centre
    double *descent; // pinne, (N,): minus half the gradient
    double *curvature; // ruta, (N, N): half the Hessian
    bool *idle; // (N,): true for an axis along which U does not change
    Count improving[2]; // ido: the axes that were being varied when the lowest point was met
    Count improving_count;
} Paraboloid;

// A minimum of a paraboloid, perhaps in a "reduced space", where some parameters are held at zero.
typedef struct {
    bool *held; // (N,)
    double *position; // kbom, (N,)
    double squares; // Uno
    double *deviation; // darr2, (N,): minus the step where there is no standard deviation
} Minimum;

// What the search among reduced spaces works from.
typedef struct {
    Paraboloid paraboloid;
    Minimum unconstrained;
    double *covariance; // (N, N), for a residual variance of 1
} SolvedParaboloid;

// pit_caller.c. Once the caller has given up, U is infinite and nothing is reported, so that the shot soon ends.
double caller_squares(Pit *pit, Count slot);
void caller_report(Pit *pit, int caption, const Count *indices, Count index_count, const double *figures,
                   Count figure_count);
void caller_restore_lower(Pit *pit);
void caller_note_varied(Pit *pit);
bool caller_allows_work(Pit *pit, Count multiplications);

// pit.c
double *pit_vector(Pit *pit);
double *pit_matrix(Pit *pit);
bool *pit_flags(Pit *pit);
Count *pit_list(Pit *pit);
void pit_vary(Pit *pit, const Count *indices, Count count);
double pit_degrees_of_freedom(const Pit *pit);
bool pit_is_quadratic(const Pit *pit);
bool pit_keeps_positive(const Pit *pit, Count index);
double pit_step(const Pit *pit, Count index);
double pit_noise(const Pit *pit, double squares);
void pit_report(Pit *pit, int caption);
void pit_report_parameter(Pit *pit, int caption, Count index);
void pit_report_estimate(Pit *pit, int caption, Count index, double value, double deviation);
void pit_report_point(Pit *pit, int caption, const Count *indices, Count count, double squares, const double *values);
PitPoint pit_evaluate(Pit *pit, const double *position, int caption);
PitPoint pit_check_minimum(Pit *pit, const double *position);
PitPoint pit_try(Pit *pit, const double *position);
void pit_accept(Pit *pit, PitPoint latest);
double pit_estimate_variance(Pit *pit, double squares);
void pit_store_deviations(Pit *pit, Count index, double value, double step_basis, double deviation);

// pit_survey.c
Paraboloid survey_pit(Pit *pit);

// pit_paraboloid.c
void diagonalise_in_pit(Pit *pit, double *matrix, double *eigenvectors, Count size);
Minimum new_minimum(Pit *pit);
double standard_deviation(const Pit *pit, const Paraboloid *paraboloid, Count axis, double unit_variance);
bool solve_paraboloid(Pit *pit, SolvedParaboloid *solved);

// pit_reduction.c
Minimum best_reduced_minimum(Pit *pit, const SolvedParaboloid *solved, double threshold);
void estimate_rejected(Pit *pit, const SolvedParaboloid *solved, const bool *held);

// pit_line_search.c
void search_line(Pit *pit, double guess);

// pit_shots.c
void evaluate_initial_guess(Pit *pit);
void evaluate_in_place(Pit *pit);
void shoot(Pit *pit);
bool shoot_and_reject(Pit *pit, double threshold, bool *rejected);
