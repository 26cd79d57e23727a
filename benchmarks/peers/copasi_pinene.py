"""copasi_pinene.py TABLE METHOD: the five constants of the isomerisation of alpha-pinene."""

import sys
import tempfile

import basico
import pandas
from timing import report

STEPS = [
    "pinene -> dipentene",
    "pinene -> alloocimene",
    "alloocimene -> pyronene",
    "alloocimene -> dimer",
    "dimer -> alloocimene",
]


def job():
    table = pandas.read_csv(sys.argv[1])
    basico.new_model()
    for number, scheme in enumerate(STEPS):
        basico.add_reaction(f"r{number}", scheme)
    for name in table.columns[1:]:
        basico.set_species(name, exact=True, initial_concentration=100 * (name == "pinene"))
    table.columns = ["Time", *(f"[{name}]" for name in table.columns[1:])]
    with tempfile.TemporaryDirectory() as folder:
        basico.add_experiment("run", table, data_dir=folder)
        experiment = basico.get_experiment("run")
        for column in range(1, 6):  # equal weights, as in the published sum of squares
            experiment.getObjectMap().setScale(column, 1.0)
        basico.set_fit_parameters(
            [{"name": f"(r{n}).k1", "lower": 1e-8, "upper": 0.1, "start": 1e-4} for n in range(5)]
        )
        basico.run_parameter_estimation(method=sys.argv[2], update_model=True)
        fitted = basico.run_time_course(values=[0, *table.Time], start_time=0, r_tol=1e-10)
    return float(sum(((fitted[name[1:-1]].to_numpy()[1:] - table[name]) ** 2).sum() for name in table.columns[1:]))


report(job)
