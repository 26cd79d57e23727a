// The exponentially modified Gaussian: exp(rate t), which is zero before t = 0, convolved with a Gaussian of unit area.
//
// With the Gaussian's standard deviation as its width, u = x / width and z = u + rate * width, it is
//     exp(rate x + (rate width)^2 / 2) Phi(z),
// where Phi is the normal distribution function.
#include "numbers.h"

static const double ROOT_OF_HALF = 0.70710678118654752440;
static const double NORMAL_DENSITY_AT_ZERO = 0.39894228040143267794;
// exp(-200) is as good as nothing, and its products do not yet slow the processor by underflow.
static const double MIN_CONVOLVED_EXPONENT = -200.0;
// From this far into the tail, Phi is taken from Laplace's continued fraction, of which so many terms reach rounding.
// The exponential that multiplies it may overflow there.
static const double FAR_NORMAL_TAIL = 8.0;
static const int MILLS_RATIO_TERMS = 16;
static const Count CONVOLUTIONS_PER_CALL = 1 << 20; // then the kernel returns, so that signals and the clock are heeded

// Returns Mills's ratio, the normal tail beyond z over the density there, for z >= FAR_NORMAL_TAIL.
static double mills_ratio(double z) {
    double denominator = z;
    for (int term = MILLS_RATIO_TERMS; term > 0; term--)
        denominator = z + term / denominator;
    return 1 / denominator;
}

// Returns the convolution at x, where the standard normal density of u is `bell`.
static inline double convolved_exponential(double rate, double x, double width, double u, double bell) {
    double z = u + rate * width;
    if (z < -FAR_NORMAL_TAIL)
        return bell == 0 ? 0.0 : bell * mills_ratio(-z);
    double exponent = rate * x + 0.5 * (rate * width) * (rate * width);
    if (exponent < MIN_CONVOLVED_EXPONENT)
        return 0.0;
    if (z > GAUSSIAN_REACH)
        return exp(exponent);
    return 0.5 * exp(exponent) * erfc(-ROOT_OF_HALF * z);
}

// Fills in the values (rates, times) of one wavelength, and after them any derivatives by x, the width and the rate.
static void convolve_wavelength(const GaussianConvolution *job, const double *x, double width, double *values) {
    Count times = job->n_times;
    double *bells = job->bells;
    double *scaled_x = job->scaled_x;
    for (Count time = 0; time < times; time++) {
        double u = width == 0 ? NAN : x[time] / width;
        scaled_x[time] = u;
        bells[time] = fabs(u) >= GAUSSIAN_REACH ? 0.0 : NORMAL_DENSITY_AT_ZERO * exp(-0.5 * u * u);
    }
    for (Count function = 0; function < job->n_rates; function++) {
        double rate = job->rates[function];
        double *restrict value = values + function * times;
        for (Count time = 0; time < times; time++)
            value[time] = convolved_exponential(rate, x[time], width, scaled_x[time], bells[time]);
        if (job->n_outputs == 1)
            continue;

        double *restrict by_x = value + job->n_rates * times;
        double *restrict by_width = by_x + job->n_rates * times;
        double *restrict by_rate = by_width + job->n_rates * times;
        double per_width = 1 / width;
        for (Count time = 0; time < times; time++) {
            double density = bells[time] * per_width;
            by_x[time] = rate * value[time] + density;
            by_width[time] = width * rate * by_x[time] - scaled_x[time] * density;
            by_rate[time] = x[time] * value[time] + width * width * by_x[time];
        }
    }
}

// The kernel. Each call does a limited number of wavelengths, from where the last ended.
bool convolve_gaussian(const GaussianConvolution *job) {
    Count each = job->n_rates * job->n_times;
    Count end = smaller_count(*job->done + 1 + CONVOLUTIONS_PER_CALL / (1 + each), job->n_wavelengths);
    for (Count wavelength = *job->done; wavelength < end; wavelength++) {
        const double *x = job->x + wavelength * job->n_times;
        convolve_wavelength(job, x, job->widths[wavelength], job->outputs + wavelength * job->n_outputs * each);
    }
    *job->done = end;
    return end == job->n_wavelengths;
}
