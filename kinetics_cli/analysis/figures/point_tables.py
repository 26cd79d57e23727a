"""The figure of a run that has a table of points and no Study: KORE and LETAGROP."""

from collections.abc import Callable, Mapping

import numpy as np

from kinetics_cli.analysis.figures.axes import count_distinct, indices_by_key, level_labels, varied_inputs
from kinetics_cli.analysis.figures.plot_options import check_shown, no_components, plot_of
from kinetics_cli.analysis.figures.series import FigurePoints, SeriesKey, SmoothCurve, curve_grid, series_of
from kinetics_cli.core.errors import InputError, listed, quoted
from kinetics_cli.core.figures import FigureData
from kinetics_cli.core.frozen import NOTHING
from kinetics_cli.core.lanes import Array
from kinetics_cli.core.options import PlotOptions
from kinetics_cli.formulas.program import evaluate
from kinetics_cli.formulas.symbols import name_symbol
from kinetics_cli.formulas.tree import spellings_in
from kinetics_cli.study import Plot

ONLY_SIGNAL = "y"  # the name of such a run's observed values


def figure_of_table(
    inputs: Mapping[str, Array],
    points: FigurePoints,
    options: PlotOptions,
    labels: Mapping[str, str] = NOTHING,
    left_out: Mapping[str, Array] = NOTHING,
    model: Callable[[Array], Array] | None = None,
) -> FigureData:
    """Return the figure of these points, which have no levels as yet and whose x is the calculated value.

    A `model` gives the smooth curve along the only input.
    """
    plot = plot_of(options)
    experiments = [key.experiment for key in points.keys]
    check_shown(plot, [*dict.fromkeys(filter(None, experiments)), ONLY_SIGNAL])
    if options.share:
        raise no_components(plot)
    preferred = spellings_in(plot.x.node) if plot.x else ()
    along, held = varied_inputs(inputs, list(indices_by_key(experiments).values()), preferred)
    if along or plot.x:
        levels = level_labels(inputs, held, len(experiments))
        keys = [SeriesKey(name, ONLY_SIGNAL, level) for name, level in zip(experiments, levels, strict=True)]
        points = points._replace(keys=keys, along=inputs.get(along), x=_abscissa(plot, inputs, along))
    else:
        varied = {labels.get(name, name): each for name, each in inputs.items() if count_distinct(each) > 1}
        points = points._replace(inputs=varied)

    smooth = {}
    if along and model:
        grid = curve_grid(inputs[along])
        smooth[SeriesKey("", ONLY_SIGNAL, "")] = SmoothCurve(grid, _abscissa(plot, {along: grid}, along), model(grid))
    omitted = {}
    if along and len(left_out.get(ONLY_SIGNAL, ())):
        omitted["", ONLY_SIGNAL] = _abscissa(plot, left_out, along), left_out[ONLY_SIGNAL]
    x_name = options.x or along
    return FigureData(
        options,
        series_of(points, smooth, omitted),
        xlabel=labels.get(x_name, x_name),
        is_time=x_name == "t",
        labels={ONLY_SIGNAL: labels.get(ONLY_SIGNAL, "observed")},
    )


def _abscissa(plot: Plot, columns: Mapping[str, Array], along: str) -> Array:
    if not plot.x:
        return columns[along]
    known = {"pi": np.array(np.pi), **columns}
    for name in spellings_in(plot.x.node):
        if name not in known:
            raise InputError(plot.place, f"x can use only {listed(map(quoted, columns))} here, and not {quoted(name)}")
    values: Array = evaluate(plot.x.node, {name_symbol(name): each for name, each in known.items()})
    count = len(next(iter(columns.values())))
    return values + np.zeros(count)
