// Arithmetic on single numbers.
//
// A comparison with NaN is false. Where a test in these files reads !(x < limit), it is meant to catch NaN too.
// The build forbids the compiler to fuse or reorder operations, so each is rounded as it is written.
#pragma once

#include <float.h>
#include <math.h>

#include "arguments.h"

// The larger of two numbers, as Python's max gives it: a NaN in the first place is kept, and one in the second is
// passed over. C's fmax would drop both.
static inline double larger(double first, double second) {
    return second > first ? second : first;
}

// The smaller of two numbers, with the same rule for NaN.
static inline double smaller(double first, double second) {
    return second < first ? second : first;
}

static inline Count smaller_count(Count first, Count second) {
    return second < first ? second : first;
}
