"""amici_petab.py JOB PROBLEM.yaml DECK FOLDER [SECONDS]: AMICI, with pyPESTO and fides, on the problem of a deck.

What the deck holds fixed, such as the noise, is fixed here too. The compiled model is kept in FOLDER.
"""

import json
import logging
import os
import re
import sys
import time
import timeit
from pathlib import Path

import numpy as np
import petab.v1 as petab
from amici.sim.sundials import RDataReporting, SensitivityOrder, run_simulations
from pypesto.optimize import FidesOptimizer
from pypesto.petab import PetabImporter
from timing import MARK

TOLERANCES = [10.0**-power for power in range(4, 12)]
TIGHTEST = (1e-12, 1e-11, 1e-10, 1e-9, 1e-8)  # the first that it can meet is its reference


def imported(yaml, deck, folder):
    os.environ["PATH"] += os.pathsep + str(Path(sys.executable).parent)  # for swig and cmake
    problem = petab.Problem.from_yaml(yaml)
    if petab.measurement_table_has_timepoint_specific_mappings(problem.measurement_df, True):
        petab.flatten_timepoint_specific_output_overrides(problem)
    fitted = re.findall(r"^PARAMETER v_(\S+)", Path(deck).read_text(), re.MULTILINE)
    problem.parameter_df["estimate"] = problem.parameter_df.index.isin(fitted).astype(int)
    importer = PetabImporter(problem, output_folder=folder, model_name=Path(deck).stem, validate_petab=False)
    objective = importer.create_objective_creator().create_objective(verbose=False)
    return importer.create_problem(objective), np.array(problem.x_nominal_free_scaled)


def _weighted(rdatas, edatas):
    """The residuals, and their slopes by the parameters' logarithms."""
    if any(rdata.y is None for rdata in rdatas):  # it has failed at this tolerance
        return np.array([np.nan]), np.array([np.nan])
    residuals, slopes = [], []
    for rdata, edata in zip(rdatas, edatas, strict=True):
        observed = np.reshape(edata.get_measurements(), rdata.y.shape)
        seen = np.isfinite(observed)
        residuals.append(((observed - rdata.y) / rdata.sigmay)[seen])
        slopes.append((rdata.sy.swapaxes(1, 2) / rdata.sigmay[..., None])[seen].ravel())
    return np.concatenate(residuals), np.concatenate(slopes)


def evaluation(problem, nominal, allowed):
    """At the loosest tolerance that has no more than this error, or else the best: the time of its compiled code."""
    objective = problem.objective
    model, solver, edatas = objective.amici_model, objective.amici_solver, objective.edatas
    solver.set_max_steps(10**5)

    def at(tolerance):
        solver.set_relative_tolerance(tolerance)
        solver.set_absolute_tolerance(tolerance * 1e-4)  # this is kinder to it than its default of 1e-8 times
        objective(nominal, (0, 1))  # which sets the parameters
        solver.set_sensitivity_order(SensitivityOrder.first)
        solver.set_return_data_reporting_mode(RDataReporting.full)
        return _weighted(run_simulations(model, solver, edatas), edatas)

    exact = next(found for found in map(at, TIGHTEST) if np.isfinite(found[0]).all())
    errors = {}
    for tolerance in (each for each in TOLERANCES if min(errors.values(), default=np.inf) > float(allowed)):
        error = max(abs(own - true).max() / abs(true).max() for own, true in zip(at(tolerance), exact, strict=True))
        if error == 0:  # it has come to the reference
            break
        errors[tolerance] = np.nan_to_num(error, nan=np.inf)
    at(best := min(errors, key=errors.get))
    solver.set_return_data_reporting_mode(RDataReporting.likelihood)
    seconds = min(timeit.repeat(lambda: run_simulations(model, solver, edatas), number=1, repeat=7))
    return {"error": errors[best], "seconds": seconds}


def descents(problem, nominal, seconds):
    """From starts that are uniform in the logarithms: the time of each, and its sum of squares."""
    objective = problem.objective
    at_nominal = objective(nominal)
    objective.amici_solver.set_return_data_reporting_mode(RDataReporting.full)
    rdatas = run_simulations(objective.amici_model, objective.amici_solver, objective.edatas)
    constant = sum(each.chi2 for each in rdatas) - 2 * at_nominal
    random, rows, end = np.random.default_rng(0), [], time.perf_counter() + float(seconds)
    while (began := time.perf_counter()) < end:
        optimizer = FidesOptimizer(verbose=logging.CRITICAL, options={"maxtime": end - began})
        found = optimizer.minimize(problem, random.uniform(problem.lb, problem.ub), "0")
        squares = 2 * found.fval + constant if found.fval is not None and np.isfinite(found.fval) else 1e300
        rows.append({"seconds": time.perf_counter() - began, "sum_of_squares": squares})
    return rows


logging.disable(logging.CRITICAL)
job, paths, arguments = sys.argv[1], sys.argv[2:5], sys.argv[5:]
start = time.perf_counter()
given = imported(*paths)
answer = None if job == "compile" else globals()[job](*given, *arguments)
print(f"\n{MARK}{json.dumps({'answer': answer, 'seconds': time.perf_counter() - start})}")
