"""The classical fit (chapter 8): at one temperature sqrt(pA pB / r) is linear in the pressures, and then each
constant's logarithm is linear in 1/T."""

from typing import NamedTuple

import numpy as np

from kinetics_cli.core.lanes import Array
from kinetics_cli.core.results import Message, Record
from kinetics_cli.programs.hougen.laws import PAIRS

SAME_TEMPERATURE = 1e-3  # relative
BANDS = 3
DEPENDENT = 1e-5  # pressures that add up to one total this closely cannot be told from the constant term


class RefusalError(Exception):
    """The data do not allow it, for the reason given."""


class Linearised(NamedTuple):
    constants: dict[str, float]
    levels: list[Record]  # T, points, k, KA, KB and KC at each temperature
    messages: list[Message]
    isothermal: bool


def _level(temperature: Array, pressures: Array, rate: Array) -> Record:
    design, mean = np.column_stack([np.ones(len(rate)), pressures.T]), float(1 / np.mean(1 / temperature))
    lengths = np.maximum(np.linalg.norm(design, axis=0), 1e-300)
    solution, _, rank, _ = np.linalg.lstsq(
        design / lengths, np.sqrt(pressures[0] * pressures[1] / rate), rcond=DEPENDENT
    )
    if rank < 4:
        cause = (
            "there are fewer than four points"
            if len(rate) < 4
            else "the three pressures do not vary independently, as when all runs have one total pressure"
        )
        raise RefusalError(f"near T = {mean:.5g} {cause}, so equation 8-1 has no single solution")
    a, b, c, d = solution / lengths
    return {"T": mean, "points": len(rate), "k": 1 / (b * c), "KA": b / a, "KB": c / a, "KC": d / a}


def linearised(temperature: Array, pressures: Array, rate: Array) -> Linearised:
    """`pressures` is (3, points)."""
    order, messages = np.argsort(temperature, kind="stable"), []
    groups = np.split(order, np.flatnonzero(np.diff(np.log(temperature[order])) > SAME_TEMPERATURE) + 1)
    isothermal = all(len(each) >= 4 and np.ptp(np.log(temperature[each])) <= 2 * SAME_TEMPERATURE for each in groups)
    if not isothermal:
        groups = np.array_split(order, min(BANDS, max(1, len(order) // 4)))
        spans = ", ".join(f"{temperature[each].min():.5g} to {temperature[each].max():.5g}" for each in groups)
        messages.append(
            Message(
                "assumed_isothermal",
                f"the data are not isothermal; LINEARIZE assumed that T = {spans} are one temperature each",
            )
        )
    levels = [_level(temperature[each], pressures[:, each], rate[each]) for each in groups]
    if len(levels) < 2:
        found = ", ".join(f"{name} = {levels[0][name]:.6g}" for name in PAIRS)
        raise RefusalError(
            f"the data are at one temperature, so factors and energies cannot be separated; there, {found}"
        )
    constants: dict[str, float] = {}
    for name, (factor, energy) in PAIRS.items():
        usable = [level for level in levels if level[name] > 0]
        if len(usable) >= 2:
            slope, intercept = np.polyfit(
                [1 / level["T"] for level in usable], np.log([level[name] for level in usable]), 1
            )
            constants |= {factor: float(np.exp(intercept)), energy: float(slope)}
        elif name == "KC":  # the thesis expects that the product may not adsorb
            constants |= {factor: 0.0, energy: 0.0}
        else:
            assumption = (
                "" if isothermal else "; the data are not isothermal, and bands of temperature were assumed to be"
            )
            raise RefusalError(
                f"{name} is positive at fewer than two temperatures, so it has no Arrhenius line{assumption}"
            )
        if len(usable) < len(levels):
            outcome = "those are left out of its line" if len(usable) >= 2 else "it is taken as zero"
            text = f"{name} came out negative at {len(levels) - len(usable)} of {len(levels)} temperatures"
            messages.append(Message("negative_constant", f"{text}, and {outcome}"))
    return Linearised(constants, levels, messages, isothermal)
