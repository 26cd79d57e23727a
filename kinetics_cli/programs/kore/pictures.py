"""The pictures of a batch of first-order fits."""

from functools import partial

import numpy as np

from kinetics_cli.analysis.pictures.series import Dots
from kinetics_cli.analysis.pictures.tables import SIGNAL, picture_of_table
from kinetics_cli.analysis.pictures.wishes import or_fault
from kinetics_cli.core.errors import InputError
from kinetics_cli.core.options import Options
from kinetics_cli.core.pictures import Picture
from kinetics_cli.core.results import Results
from kinetics_cli.fitting.verdict import Verdict
from kinetics_cli.reading.control import Origins


def pictures(results: Results, verdict: Verdict, origins: Origins, options: Options) -> list[Picture | InputError]:
    table, weighted, profiles = results.table, verdict.weighted_residuals(), verdict.profile_paths()

    def picture(run: int) -> Picture:
        assert table and table.measured
        observed, calculated, residual = (each[run] for each in table.measured)
        half = table.further["band_high"][run] - calculated if options.bands else None
        residual = residual if weighted is None else weighted[run]
        dots = Dots([("", SIGNAL, "")] * len(observed), None, calculated, observed, calculated, residual, half)
        (k, a, b), start = verdict.estimates.value[run], results.columns["t0"][run]
        origin = origins.get(results.heads[run].number)
        labels, left_out = (origin.labels, origin.left_out) if origin else ({}, {})
        found = picture_of_table(
            {"t": table.inputs["t"][run]},
            dots,
            options.wishes,
            labels,
            left_out,
            lambda t: a + b * np.exp(-k * (t - start)),
        )
        return found._replace(weighted=weighted is not None, profiles=profiles.get(run, ()))

    return [or_fault(partial(picture, run)) for run in range(len(results.heads))]
