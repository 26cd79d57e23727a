#include "tapes.h"

// The parts of an instruction.
enum { STEP_OPERATION, STEP_LEFT, STEP_RIGHT, STEP_RESULT };

// Applies an operation that has no vector form. It agrees with formulas/operations.py, on NaN too.
static double scalar_operation(Index operation, double x, double y) {
    switch (operation) {
    case OPERATION_POWER:
        return pow(x, y);
    case OPERATION_EXP:
        return exp(x);
    case OPERATION_LOG:
        return log(x);
    case OPERATION_LOG10:
        return log10(x);
    case OPERATION_SQRT:
        return sqrt(x);
    case OPERATION_ABS:
        return fabs(x);
    case OPERATION_SIN:
        return sin(x);
    case OPERATION_COS:
        return cos(x);
    case OPERATION_TAN:
        return tan(x);
    case OPERATION_ATAN:
        return atan(x);
    case OPERATION_SINH:
        return sinh(x);
    case OPERATION_COSH:
        return cosh(x);
    case OPERATION_TANH:
        return tanh(x);
    case OPERATION_ERF:
        return erf(x);
    case OPERATION_MIN:
        return x < y || isnan(x) ? x : y;
    case OPERATION_MAX:
        return x > y || isnan(x) ? x : y;
    case OPERATION_SIGN:
        return fabs(x) > 0 ? copysign(1.0, x) : x;
    case OPERATION_STEP:
        if (isnan(x))
            return x;
        return x >= 0 ? 1.0 : 0.0;
    case OPERATION_CHAIN:
        return isnan(x * y) ? 0.0 : x * y;
    case OPERATION_WHEN:
        if (isnan(x))
            return x;
        return x > 0 ? y : 0.0;
    case OPERATION_FLOOR:
        return floor(x);
    case OPERATION_FACTORIAL:
        return x >= 0 ? tgamma(x + 1) : NAN;
    case OPERATION_ASIN:
        return asin(x);
    case OPERATION_ACOS:
        return acos(x);
    case OPERATION_ASINH:
        return asinh(x);
    case OPERATION_ACOSH:
        return acosh(x);
    case OPERATION_ATANH:
        return atanh(x);
    default:
        return NAN;
    }
}

void load_constants(const Tape *tape, Row *registers) {
    for (Count index = 0; index < tape->n_registers; index++)
        fill(registers[index], tape->constants[index]);
}

void run_stage(const Tape *tape, Count stage, Row *registers) {
    Index (*steps)[4] = tape->steps;
    Count end = tape->stage_starts[stage + 1];
    for (Count index = tape->stage_starts[stage]; index < end; index++) {
        Index operation = steps[index][STEP_OPERATION];
        const double *left = registers[steps[index][STEP_LEFT]];
        const double *right = registers[steps[index][STEP_RIGHT]];
        double *result = registers[steps[index][STEP_RESULT]];
        if (operation == OPERATION_MULTIPLY) {
            store(result, multiply(load(left), load(right)));
        } else if (operation == OPERATION_ADD) {
            store(result, add(load(left), load(right)));
        } else if (operation == OPERATION_SUBTRACT) {
            store(result, subtract(load(left), load(right)));
        } else if (operation == OPERATION_DIVIDE) {
            store(result, divide(load(left), load(right)));
        } else if (operation == OPERATION_NEGATE) {
            store(result, negate(load(left)));
        } else {
            for (int point = 0; point < SIMD_WIDTH; point++)
                result[point] = scalar_operation(operation, left[point], right[point]);
        }
    }
}

void load_points(const Tape *tape, const Tabulation *table, Count first, Row *registers) {
    for (Count input = 0; input < tape->n_inputs; input++) {
        const double *values = table->inputs + input * table->n_points;
        double *target = registers[tape->inputs[input]];
        if (first + SIMD_WIDTH <= table->n_points) {
            store(target, load(values + first));
        } else {
            for (int offset = 0; offset < SIMD_WIDTH; offset++)
                target[offset] = values[smaller_count(first + offset, table->n_points - 1)];
        }
    }
}

void store_points(const Tape *tape, const Tabulation *table, Count first, Row *registers) {
    Count points = smaller_count(SIMD_WIDTH, table->n_points - first);
    for (Count offset = 0; offset < points; offset++) {
        double *outputs = table->outputs + (first + offset) * table->n_columns;
        for (Count index = 0; index < table->n_wanted; index++)
            outputs[table->columns[index]] = registers[tape->outputs[index]][offset];
    }
}

// The kernel that evaluates a tape at every point of a table.
bool tabulate(const Tape *tape, const Tabulation *table) {
    load_constants(tape, table->registers);
    for (Count first = 0; first < table->n_points; first += SIMD_WIDTH) {
        load_points(tape, table, first, table->registers);
        for (Count stage = 0; stage < table->stages; stage++)
            run_stage(tape, stage, table->registers);
        store_points(tape, table, first, table->registers);
    }
    return true;
}
