"""The kernel for the exponentially modified Gaussian, against mpmath."""

import mpmath
import numpy as np
import pytest

from kinetics_cli.models.convolution.instrument_response import GaussianResponse

WIDTHS = np.array([0.05, 2.0])
SCALED_X = np.array([-30, -8, -3, -0.5, 0, 0.7, 4, 8.4, 8.6, 30, 1000])


def exact(x, width, rate):
    return mpmath.exp(rate * x + (rate * width) ** 2 / 2) * mpmath.ncdf(x / width + rate * width)


@pytest.mark.parametrize("rate", [0.0, 0.01, -1e-4, -1.0, -4.1, -99.0, -170.0, -1e6])
def test_the_value_and_its_derivatives_are_right_from_slow_decays_to_those_far_faster_than_the_response(rate):
    x = WIDTHS[:, None] * SCALED_X
    found = GaussianResponse().convolve_exponentials(np.array([rate]), x, WIDTHS, with_derivatives=True)
    orders = [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)]
    with mpmath.workdps(60):
        for wavelength, width in enumerate(WIDTHS):
            points = [(mpmath.mpf(each), mpmath.mpf(width), mpmath.mpf(rate)) for each in x[wavelength]]
            for array, order in zip(found, orders, strict=True):
                expected = np.array([float(mpmath.diff(exact, point, order)) for point in points])
                # A derivative is a small difference of large terms where the decay is much faster than the response.
                tolerance = 1e-14 * (1 + abs(rate) * width) ** (2 if any(order) else 0)
                floor = tolerance * np.abs(expected).max()
                assert array[wavelength, 0] == pytest.approx(expected, rel=1e-13, abs=floor)


def test_a_response_of_no_width_gives_no_number():
    found = GaussianResponse().convolve_exponentials(np.array([-1.0]), np.array([[-1.0, 0, 1]]), np.zeros(1), False)
    assert np.isnan(found.value).all()


def test_more_wavelengths_than_one_call_does_are_all_filled_in():
    x = np.tile(np.linspace(-1, 5, 3000), (400, 1))
    found = GaussianResponse().convolve_exponentials(np.array([-1.0]), x, np.full(400, 0.1), False).value
    assert (found == found[0]).all()
    assert found[-1, 0, -1] == pytest.approx(float(exact(5, 0.1, -1)))
