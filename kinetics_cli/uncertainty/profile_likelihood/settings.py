"""The settings of the profile-likelihood intervals."""

from typing import NamedTuple


class ProfileSettings(NamedTuple):
    """All that tunes the search for the endpoints. Change one with `ProfileSettings(first_step=0.1)`.

    Position, height, rise and radius are defined in this package's docstring. A step of 1 in position changes a value
    that is far from zero by a factor of e.
    """

    # Stepping outward, until the endpoint is bracketed.

    max_iterations: int = 50
    """The most trials on one side. That leaves room to step out to `max_position` and then close a bracket."""

    first_step: float = 0.5
    """The longest first step in position, a factor of 1.6. It is shorter if the asymptotic interval is."""

    max_step: float = 3.0
    """The longest later step in position, a factor of 20, so that each refit starts near the last."""

    step_growth: float = 3.0
    """Nor may a step be more than so many times the position reached, since it rests on an extrapolation."""

    flat_height: float = 0.1
    """Below this height a profile is flat. It has far to go, so it takes steps of once to twice `max_step`."""

    flat_step_growth: float = 2.0
    """Within that range, such a step is so many times the position reached."""

    max_predicted_move: float = 12.0
    """In the coordinates, about five decades: the farthest that extrapolation may send another parameter."""

    # Refits.

    refit_slack: float = 0.03
    """A share of its distance from the threshold: how well a sum of squares must be known, merely to steer by it."""

    retry_height: float = 1.5
    """A refit that ends above this height may have been misled by extrapolation, and is made again without it."""

    max_resumed_refits: int = 6
    """How often, on one side, a refit that ran out of steps is resumed. Until it ends, it shows no crossing."""

    # Closing the bracket.

    height_tolerance: float = 1e-4
    """A trial whose height is so near to 1 has found the endpoint. The last interpolation leaves far less."""

    straight_height_tolerance: float = 3e-3
    """The same where the profile is straight, so that the interpolation can go farther and save a refit."""

    well_inside_height: float = 0.9
    """A trial below this height is not yet about to meet the threshold, so slow progress from it is suspect."""

    min_bracket_share: float = 0.1
    """A share of the bracket. Against a steep rise, false position takes ever shorter steps; below this, bisect."""

    cliff_width: float = 1e-6
    """A share of the position. A bracket so narrow holds a jump in the profile, and locates it to six figures."""

    small_jump_height: float = 0.1
    """A jump in height below this comes of refits that end in two valleys of nearly one depth."""

    small_jump_width: float = 1e-3
    """The share of the position to which such a jump is located. It is less sharply defined, so less will do."""

    # Open sides.

    max_position: float = 70.0
    """Thirty decades. A side that is still below the threshold there is open."""

    max_arrhenius_move: float = 250.0
    """In e-folds of its factor: an Arrhenius energy goes no farther than the factor can follow, far from overflow."""

    open_factor: float = 1e3
    """Times the estimate and its scale. Beyond it a profile that has levelled is open; nearer, it may rise again."""

    level_change: float = 2e-3
    """The change in squared height over a whole step that counts as level. Hundreds more would be needed to cross."""

    infinite_optimum_rise: float = 1e-4
    """A share of the rise. An open side that stays below it fits as well as the estimate, which may be at infinity."""

    runaway_factor: float = 1e100
    """Times its usual size. Where a parameter has followed so far, a crossing is only the end of the arithmetic."""

    overflow_zone: float = 0.1
    """In position. So near to an overflow or an underflow, the model has already lost its digits."""

    plateau_length: float = 0.5
    """In position, a factor of 1.6: a profile must be level for so long before that. Over much less, any is."""

    plateau_rise: float = 0.05
    """A share of the rise that is left, which such a plateau may climb. Refits far inside are no more exact."""

    # Doubting an endpoint.

    suspect_share: float = 0.05
    """Of the asymptotic half width. A crossing so near, by a refit that did not converge, is taken to be false."""

    max_false_crossings: int = 3
    """Where so many crossings have vanished at a second look, none can be believed, and the side is called open."""

    refuting_margin: float = 0.01
    """A share of the position. A point inside the region and so far beyond an endpoint is no rounding: it refutes."""

    confirmation_tolerance: float = 0.02
    """A share of the rise, and so 1% of the endpoint's distance. The full model must come so near a cheaper one."""

    # Entering the lobes of a model with a kink: see `slices.py`.

    max_lobes: int = 4
    """The most that one side enters, each of which must reach farther than the last."""

    # The penalty method, for a quantity that is derived from several parameters.

    penalty_weight: float = 100.0
    """Times the weight with which the data hold the quantity, so that it lags its target by a ten-thousandth."""

    max_penalty_residual: float = 0.2
    """A share of the radius. A penalty that is left with so much asks for more than the formula can give."""

    near_zero_share: float = 0.05
    """Of the quantity's first value. Below it, the penalty is too coarse to find the decade of the endpoint."""

    vanished_share: float = 1e-6
    """Of its estimate. A curve is read to about six digits, so a reading that falls below this has reached zero."""

    max_penalty_passes: int = 8
    """The most passes. A penalty that is too coarse or cannot be met is made anew, for the point that it reached."""

    min_pass_gain: float = 2e-3
    """A share of the quantity. A pass that gains less changes only its third figure, and is the last."""

    formula_limit_rise: float = 0.8
    """A share of the rise. A quantity that can go no farther from below it is stopped by its formula, not the data."""

    # Sampling the confidence ellipsoid, for a derived quantity with a kink, a turn or a pole: see `extremes.py`.

    samples: int = 96
    """The points in each cloud. They cost only the formula, and no evaluation of the model."""

    expensive_samples: int = 24
    """The same for a quantity that is read off a curve, of which only the order of magnitude is wanted."""

    cloud_shrink_factor: float = 0.6
    """Each cloud is this much of the size of the last, which is slow enough for it to follow a ridge."""

    cloud_shrinks: int = 44
    """How many clouds there are. The last is a ten-billionth of the ellipsoid, so that a pole shows itself."""

    max_ellipsoids: int = 14
    """The most ellipsoids that are made on the way to one extreme. Each costs a refit."""

    extreme_tolerance: float = 4e-3
    """A share of the rise, and of the way from the estimate. An extreme that holds to this is on the threshold."""


DEFAULT_PROFILE_SETTINGS = ProfileSettings()
