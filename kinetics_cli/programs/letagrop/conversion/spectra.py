"""The cards of a SPEFO stream."""

from collections.abc import Iterator

import numpy as np

from kinetics_cli.programs.letagrop.conversion.complexes import Complexes, rows, text
from kinetics_cli.programs.letagrop.originals.spectra_machine import SpectraMachine


def spectra_cards(machine: SpectraMachine) -> Iterator[str]:
    spectra = machine.spectra
    complexes = Complexes(machine, 0, spectra.components)
    names = complexes.names | dict(enumerate(complexes.components, machine.nk))
    columns = spectra.conditions()
    yield from complexes.cards()
    for component in spectra.logarithmic:
        letter = complexes.components[component]
        yield f"FIX {letter} = 10^log_{letter.lower()}"

    path = ""
    if spectra.per is not None and (spectra.given[:, spectra.per] > 0).all():
        path = f" PATH=(1/total({complexes.components[spectra.per]}))"
    elif spectra.per is not None:
        path, columns["per"] = " PATH=(1/per)", spectra.divisor
    signals = {f"E{at + 1}": np.where(there, spectra.observed[at], np.nan) for at, there in enumerate(spectra.present)}
    signals = {name: values for name, values in signals.items() if not np.isnan(values).all()}
    known = {names[index]: values for index, values in spectra.known.items() if index in names}
    absorbing = [name for name in names.values() if name not in known or known[name].any()]
    yield f"ABSORBANCE {' '.join(signals)} : {' '.join(absorbing)}{' NONNEGATIVE' * spectra.nonnegative}{path}"
    for name in (name for name in known if name in absorbing):
        for wavelength, value in enumerate(known[name].tolist(), 1):
            if f"E{wavelength}" in signals:
                yield f"SPECTRUM {name} VALUE {text(value)} {wavelength}"
    if machine.sizes.val == 2:
        yield f"SIGMA {' '.join(signals)} = max(y, {text(machine.data.common[2])})"
    yield f"DATA {' '.join([*columns, *signals])}"
    yield from rows(*(each.tolist() for each in (*columns.values(), *signals.values())))
