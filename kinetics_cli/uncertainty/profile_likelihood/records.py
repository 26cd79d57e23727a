"""The records of a batch of profiles: what each lane moves, where it starts, and the points that it meets."""

from typing import NamedTuple

from kinetics_cli.core.lanes import Array


class ProfiledQuantity(NamedTuple):
    """The quantity that each lane moves. All are (lanes,)."""

    estimate: Array
    asinh_scale: Array  # of its coordinate
    scale: Array  # the size that the data suggest for it
    bound: Array  # on the lane's side
    max_position: Array  # a side that is still inside the threshold here is open


class ProfileOrigin(NamedTuple):
    """The optimum from which each lane sets out, and what the asymptotic covariance predicts of its profile."""

    parameters: Array  # (lanes, P)
    asinh_scale: Array  # (lanes, P): of the parameters' coordinates
    sum_of_squares: Array  # (lanes,)
    radius: Array  # (lanes,)
    half_width: Array  # (lanes,): of the quantity's asymptotic interval, with the sign of the side
    trace: Array  # (lanes, P): how the parameters move over that half width
    run: Array  # (lanes,)
    restart_below: Array  # (lanes,): from a point with a lower sum of squares the fit will begin again; or NaN


class ProfilePoints(NamedTuple):
    """One point on the profile of each lane."""

    value: Array  # (lanes,): at which the quantity was held
    parameters: Array  # (lanes, P)
    sum_of_squares: Array  # (lanes,)

    def copy(self) -> "ProfilePoints":
        """Return the same points in new arrays."""
        return ProfilePoints(self.value.copy(), self.parameters.copy(), self.sum_of_squares.copy())

    def take(self, chosen: Array) -> "ProfilePoints":
        """Return the points of the chosen lanes."""
        return ProfilePoints(self.value[chosen], self.parameters[chosen], self.sum_of_squares[chosen])

    def put(self, lanes: Array, other: "ProfilePoints", chosen: Array) -> None:
        """Replace points in place. `other` has one for each of the `lanes`, and the mask `chosen` says which to use."""
        replaced = lanes[chosen]
        self.value[replaced] = other.value[chosen]
        self.parameters[replaced] = other.parameters[chosen]
        self.sum_of_squares[replaced] = other.sum_of_squares[chosen]


class DirectEndpoints(NamedTuple):
    """The endpoints that have been found in some lanes without following their profiles."""

    lanes: Array
    points: ProfilePoints  # on which they rest, next to the threshold
    endpoint: Array


class ParameterEnds(NamedTuple):
    """The points at the endpoints of the parameters' own profiles, which may lie far outside the ellipsoid."""

    points: Array  # (sides, P)
    is_open: Array  # (sides,): the side is open, and the point is only as far as its profile went
