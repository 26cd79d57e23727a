"""Sort the points of a fit into series, each with its curve."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from kinetics_cli.analysis.figures.axes import indices_by_key, values_in_label
from kinetics_cli.core.figures import Band, Series
from kinetics_cli.core.frozen import NOTHING
from kinetics_cli.core.lanes import Array

CURVE_POINTS = 200  # of each of the four kinds that `curve_grid` joins
MIN_VISIBLE_GAP = 1e-3  # of the height of the data
REACH_TOWARD_ZERO = 100.0  # a curve is followed to this fraction of the least dose

OmittedPoints = Mapping[tuple[str, str], tuple[Array, Array]]  # x and y, by experiment and signal


class SeriesKey(NamedTuple):
    """What tells the series of a figure apart."""

    experiment: str
    signal: str
    level: str


class FigurePoints(NamedTuple):
    """The points of a fit. Each field is (points,)."""

    keys: Sequence[SeriesKey]
    along: Array | None  # the input in whose order the points are joined, if there is one
    x: Array
    observed: Array
    calculated: Array
    residual: Array
    half_band: Array | None = None
    side: Array | None = None  # BELOW, ABOVE or 0, if any point is censored
    inputs: Mapping[str, Array] = NOTHING  # the conditions to draw the residuals against, by label


class SmoothCurve(NamedTuple):
    """The model between the points of one series."""

    along: Array
    x: Array
    y: Array
    half_band: Array | None = None


def curve_grid(values: Array) -> Array:
    """Return the places at which to work out a curve through data at these."""
    known = np.unique(values[np.isfinite(values)])
    if len(known) < 2:
        return known
    ranks = np.linspace(0, len(known) - 1, CURVE_POINTS)
    as_dense_as_the_data = np.interp(ranks, np.arange(len(known)), known)
    at_the_data = known[ranks.round().astype(int)]  # to check the curve by
    evenly = np.linspace(known[0], known[-1], CURVE_POINTS)
    parts = [as_dense_as_the_data, at_the_data, evenly]
    if known[-1] > 0:
        least = known[known > 0][0]
        if known[0] <= 0:
            least /= REACH_TOWARD_ZERO
        parts.append(np.geomspace(least, known[-1], CURVE_POINTS)[1:-1])
    return np.unique(np.concatenate(parts))


def series_of(points: FigurePoints, smooth: Mapping[SeriesKey, SmoothCurve], omitted: OmittedPoints) -> list[Series]:
    """Return the series by experiment, and within each by level."""
    groups = list(indices_by_key(points.keys).values())
    if points.side is not None:  # a censored point has no residual to show
        points = points._replace(residual=np.where(points.side == 0, points.residual, np.nan))
    not_yet_shown = dict(omitted)
    all_series = []
    for indices in groups:
        key = points.keys[indices[0]]
        series = Series(
            key.experiment,
            key.signal,
            key.level,
            x=points.x[indices],
            observed=points.observed[indices],
            calculated=points.calculated[indices],
            residual=points.residual[indices],
            omitted=not_yet_shown.pop((key.experiment, key.signal), None),
            side=None if points.side is None else points.side[indices],
            inputs={label: values[indices] for label, values in points.inputs.items()},
        )
        if points.along is not None:
            half_band = None if points.half_band is None else points.half_band[indices]
            series = _with_curve(series, points.along[indices], half_band, smooth.get(key))
        all_series.append(series)
    experiments = dict.fromkeys(each.experiment for each in all_series)
    rank_of = {name: rank for rank, name in enumerate(experiments)}
    return sorted(all_series, key=lambda each: (rank_of[each.experiment], values_in_label(each.level)))


def _agrees(smooth: SmoothCurve, along: Array, calculated: Array, observed: Array) -> bool:
    """Whether the smooth curve goes through the calculated values, as far as the eye can see."""
    gaps = np.abs(np.interp(along, smooth.along, smooth.y) - calculated)[np.isin(along, smooth.along)]
    return not (gaps > MIN_VISIBLE_GAP * np.ptp(np.append(calculated, observed))).any()


def _cut_to_range(smooth: SmoothCurve, along: Array) -> SmoothCurve:
    """Other signals may have been measured further. A curve that starts from zero keeps its start."""
    has_begun = (smooth.along >= along.min()) | (smooth.along[0] == 0)
    is_kept = has_begun & (smooth.along <= along.max())
    half_band = None if smooth.half_band is None else smooth.half_band[is_kept]
    return SmoothCurve(smooth.along[is_kept], smooth.x[is_kept], smooth.y[is_kept], half_band)


def _with_curve(series: Series, along: Array, half_band: Array | None, smooth: SmoothCurve | None) -> Series:
    """Add a curve through every calculated value, and between them along the smooth curve, if that agrees."""
    x = series.x
    y = series.calculated
    order = np.argsort(along, kind="stable")
    band = None if half_band is None else Band(x[order], (y - half_band)[order], (y + half_band)[order])
    if smooth and len(smooth.along) and _agrees(smooth, along, y, series.observed):
        smooth = _cut_to_range(smooth, along)
        is_between = ~np.isin(smooth.along, along)
        order = np.argsort(np.append(along, smooth.along[is_between]), kind="stable")
        x = np.append(x, smooth.x[is_between])
        y = np.append(y, smooth.y[is_between])
        if smooth.half_band is not None:
            band = Band(smooth.x, smooth.y - smooth.half_band, smooth.y + smooth.half_band)
    return series._replace(curve=(x[order], y[order]), band=band)
