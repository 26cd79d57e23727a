"""The small-sample allowances hold on curves other than the decay on which they were first tried."""

import numpy as np
import pytest

from tests.cases import laws


@pytest.mark.slow
@pytest.mark.parametrize("name", ["two parts", "laplace"])
def test_intervals_of_a_saturation_curve_on_twelve_points_cover_and_are_not_too_wide(name):
    shares, width, doubted = laws.coverage_on(name, "Michaelis-Menten", 12, 200)
    assert doubted < 0.02 and 0.92 <= np.mean([shares["V"], shares["Km"]]) <= 0.98
    assert 0.7 < width < 1.5
