"""The absorptivities that SPECTRUM cards give, at the wavelengths of the fitted columns."""

import math
from collections.abc import Sequence

import numpy as np

from kinetics_cli.core.data_messages import lost_readings
from kinetics_cli.core.errors import InputError, Word, quoted
from kinetics_cli.core.lanes import finite_pairs
from kinetics_cli.core.results import WARNING, Message
from kinetics_cli.language.files import Files
from kinetics_cli.language.fit_cards import KnownSpectrum
from kinetics_cli.study.wavelengths import wavelength


def _from_file(path: Word, species: str, columns: Sequence[str], files: Files, notes: list[Message]) -> list[float]:
    """By linear interpolation. A lost reading is a warning only if a wanted wavelength lies in its gap."""
    table = files.table(path)
    if len(table.numeric) < 2:
        raise InputError(path.place, "a spectrum needs two columns: wavelength and absorptivity")
    headed = table.find(species) if table.has_header else None
    if len(table.numeric) > 2 and headed is None:
        raise InputError(path.place, f"this file has several spectra, and none is headed {quoted(species)}")
    value_column = table.numeric[1] if headed is None else headed
    all_wavelengths = table.numbers(table.numeric[0])
    measured, absorptivities = finite_pairs(all_wavelengths, table.numbers(value_column))

    values = []
    is_bridged = np.zeros(table.rows, bool)
    for column in columns:
        wanted = wavelength(column)
        if not (len(measured) and measured[0] <= wanted <= measured[-1]):
            extent = f"it runs from {measured[0]:g} to {measured[-1]:g}" if len(measured) else "it is empty"
            raise InputError(path.place, f"this SPECTRUM does not cover the column {quoted(column)}: {extent}")
        values.append(float(np.interp(wanted, measured, absorptivities)))
        below = measured[measured <= wanted][-1]
        above = measured[measured >= wanted][0]
        is_bridged |= (below < all_wavelengths) & (all_wavelengths < above)

    warnings = [message for message in table.messages if message.level == WARNING]
    warnings += lost_readings([loss for loss in table.losses(value_column)[is_bridged] if loss])
    notes += [message for message in warnings if message not in notes]
    return values


def known_absorptivities(
    card: KnownSpectrum, columns: Sequence[str], files: Files, notes: list[Message]
) -> dict[str, float]:
    """For those of the columns that the card speaks of. Warnings about its file are added to `notes`."""
    first, last = card.span
    if math.isfinite(first):
        columns = [column for column in columns if first <= wavelength(column) <= last]
    if card.file is None or not columns:
        return dict.fromkeys(columns, card.value)
    return dict(zip(columns, _from_file(card.file, card.species.text, columns, files, notes), strict=True))
