"""pyglotaran_fit streak|dispersed FILE STARTS: steps in series under a Gaussian response."""

import json
import sys

from glotaran.io import load_dataset, load_model, load_parameters
from glotaran.optimization.optimize import optimize
from glotaran.project import Scheme

job, path, starts = sys.argv[1], sys.argv[2], json.loads(sys.argv[3])
fixed = {"one": 1, "zero": 0}
steps = {"(s2, s1)": "k1", "(s3, s2)": "k2", "(s4, s3)": "k3", "(s4, s4)": "k4"}
amounts = ["one", "zero", "zero", "zero"]
if job == "streak":
    fixed |= {"period": 13200}
    response = "type: gaussian, center: p.c, width: p.w, backsweep: true, backsweep_period: p.period"
else:
    fixed |= {"k1": 9.5, "fast": 99, "middle": 550}
    steps["(s5, s5)"], amounts = "fast", [*amounts, "one"]
    response = "type: spectral-gaussian, center: p.c0, width: p.w, dispersion_center: p.middle"
    response += ", center_dispersion_coefficients: [p.c1, p.c2, p.c3]"
matrix = "".join(f"\n      {step}: p.{rate}" for step, rate in steps.items())
model = f"""
megacomplex:
  decay: {{type: decay, k_matrix: [steps]}}
k_matrix:
  steps:
    matrix:{matrix}
irf:
  flash: {{{response}}}
initial_concentration:
  first:
    compartments: [{", ".join(f"s{number + 1}" for number in range(len(amounts)))}]
    parameters: [{", ".join(f"p.{each}" for each in amounts)}]
dataset:
  data: {{megacomplex: [decay], initial_concentration: first, irf: flash}}
"""
values = [
    [name, value, {"vary": name in starts, "non-negative": name[0] == "k"}] for name, value in (starts | fixed).items()
]
scheme = Scheme(
    load_model(model, format_name="yml_str"),
    load_parameters(json.dumps({"p": values}), format_name="yml_str"),
    {"data": load_dataset(path)},
)
result = optimize(scheme, verbose=False)
found = {name: result.optimized_parameters.get(f"p.{name}").value for name in starts}
print(json.dumps({"sum_of_squares": result.chi_square, **found}))
