"""Runs that between them call every kernel, for comparing builds and processors.

`python -m tests.kernels.samples FILE` writes their results there, and with `--compare` checks its own against those.
It needs only what the package needs, so that it can run under an emulator.
"""

import argparse
import json
import platform
from pathlib import Path
from unittest import mock

import numpy as np

import kinetics_cli
from kinetics_cli.kernels import calling
from kinetics_cli.kernels.arguments import InstructionSet
from kinetics_cli.kernels.library_files import source_checksum
from kinetics_cli.kernels.loading import kernel_library, open_library

ROOT = Path(__file__).parents[2]
SAMPLE_RUNS = [
    ("decks/second_dose.deck", "best"),  # Radau's method with sensitivities, and an event
    ("decks/second_dose.deck", "paper"),  # Merson's
    ("decks/robertson.deck", "best"),  # a stiff system, at the highest accuracy
    ("decks/jump_dilution.deck", "best"),  # a steady state
    ("decks/temperature_ramp.deck", "best"),  # a measured input
    ("decks/tight_binding.deck", "best"),  # a rapid equilibrium
    ("tests/decks/events.deck", "best"),  # roots, a delayed event and a sliding step
    ("decks/displacement.deck", "best"),  # mass balances
    ("decks/chirped_flash.deck", "best"),  # a Gaussian response
    # LETAGROP's shots, and each of its original programs:
    ("tests/decks/originals/nytit_typ2.in", "paper"),
    ("tests/decks/originals/distr_typ1.in", "paper"),
    ("tests/decks/originals/spefo_typ1.in", "paper"),
    ("tests/decks/originals/modfnk_typ1.in", "paper"),
    ("tests/decks/originals/modfnk_typ5.in", "paper"),
]
AGREEMENT = 1e-5  # rounding changes the path of a fit, which ends within about this of its minimum


def sample_results():
    """The estimates, standard errors and sum of squares of each fit, and the concentrations of each simulation."""
    found = {}
    for deck, method in SAMPLE_RUNS:
        result, *_ = kinetics_cli.run(ROOT / deck, method=method, limits="linear", noise="independent")
        assert result["status"] == "ok", (deck, result["messages"])
        if "sum_of_squares" in result:
            numbers = [each[field] for each in result["parameters"].values() for field in ("value", "stderr")]
            numbers.append(result["sum_of_squares"])
        else:
            numbers = np.concatenate(list(result["concentrations"].values()))
        found[f"{deck}, {method}"] = [float(number) for number in numbers if number is not None]
    return found


def assert_agreement(found, expected):
    assert found.keys() == expected.keys()
    for name, numbers in found.items():
        np.testing.assert_allclose(numbers, expected[name], rtol=AGREEMENT, equal_nan=False, err_msg=name)


def compare_each_library(expected):
    """Check every library that this processor can run."""
    widest = kernel_library().widest_instruction_set()
    for instruction_set in list(InstructionSet)[: widest + 1]:
        library = open_library(instruction_set, source_checksum())
        with mock.patch.object(calling, "kernel_library", return_value=library):
            assert_agreement(sample_results(), expected)
        print(f"{platform.machine()}/{instruction_set.name} agrees")


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("file", type=Path)
    parser.add_argument("--compare", metavar="MACHINE/INSTRUCTION_SET", help="what this process must find itself on")
    options = parser.parse_args()
    if options.compare:
        running_on = f"{platform.machine()}/{InstructionSet(kernel_library().widest_instruction_set()).name}"
        assert running_on == options.compare, running_on
        compare_each_library(json.loads(options.file.read_text()))
    else:
        options.file.write_text(json.dumps(sample_results()))
