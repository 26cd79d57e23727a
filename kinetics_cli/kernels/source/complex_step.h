// Complex-step differentiation: a formula taken at x + ih, with h tiny, has h times its exact derivative as its
// imaginary part. So compare real parts only. C supplies +, - and *. The functions here drop the terms in h squared,
// and so give just the real result where h is zero.
#pragma once

#include "numbers.h"

typedef _Complex double Stepped;

static inline double real_part(Stepped number) {
    return __real__ number;
}

static inline double imaginary_part(Stepped number) {
    return __imag__ number;
}

static inline Stepped stepped(double real, double imaginary) {
    Stepped number = real;
    __imag__ number = imaginary;
    return number;
}

// An array of a record holds a complex number as a pair.
static inline Stepped load_stepped(const double *pair) {
    return stepped(pair[0], pair[1]);
}

static inline void store_stepped(double *pair, Stepped number) {
    pair[0] = real_part(number);
    pair[1] = imaginary_part(number);
}

// Applies the chain rule, given a function's value and derivative at the real part of its argument.
static inline Stepped by_chain_rule(double value, double derivative, Stepped argument) {
    return stepped(value, imaginary_part(argument) == 0 ? 0 : derivative * imaginary_part(argument));
}

static inline Stepped stepped_exp(Stepped exponent) {
    double value = exp(real_part(exponent));
    return by_chain_rule(value, value, exponent);
}

static inline Stepped stepped_log10(Stepped number) {
    return by_chain_rule(log10(real_part(number)), 1 / (real_part(number) * log(10)), number);
}

static inline Stepped stepped_quotient(Stepped above, Stepped below) {
    double quotient = real_part(above) / real_part(below);
    if (imaginary_part(above) == 0 && imaginary_part(below) == 0)
        return quotient;
    return stepped(quotient, (imaginary_part(above) - quotient * imaginary_part(below)) / real_part(below));
}

// Says whether a change in a value, or in its derivative, is more than the tolerance.
static inline bool stepped_exceeds(Stepped change, double tolerance) {
    return larger(fabs(real_part(change)), fabs(imaginary_part(change)) / IMAGINARY_STEP) > tolerance;
}
