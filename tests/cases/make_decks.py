"""python -m tests.cases.make_decks writes the bundled decks whose data are simulated."""

from tests.cases import bench_work, experiment_decks, mechanisms, reactor_decks, titrations
from tests.cases.places import ROOT

SIMULATED = {
    "adsorption": bench_work.adsorption_deck,
    "binding_kinetics": bench_work.binding_deck,
    "diprotic_acid": titrations.acid_deck,
    "five_complexes": titrations.spectra_deck,
    "letagrop_spectra": titrations.spectra_stream,
    "displacement": experiment_decks.displacement_deck,
    "chirped_flash": experiment_decks.chirp_deck,
    "temperature_ramp": experiment_decks.ramp_deck,
    "tight_binding": experiment_decks.tight_binding_deck,
    "eyring": bench_work.eyring_deck,
    "inhibition": bench_work.inhibition_deck,
    "jump_dilution": bench_work.jump_dilution_deck,
    "second_dose": bench_work.second_dose_deck,
    "barnes_typical": mechanisms.barnes_deck,
    "enzyme_stiff": mechanisms.enzyme_deck,
    "stopped_flow": mechanisms.stopped_flow_deck,
    "twelve_constants": mechanisms.twelve_deck,
    "fed_batch": reactor_decks.fed_batch_deck,
    "flow_reactor": reactor_decks.flow_reactor_deck,
    "integral_bed": reactor_decks.integral_bed_deck,
    "thermogravimetry": reactor_decks.thermogravimetry_deck,
}

if __name__ == "__main__":
    for name, text in SIMULATED.items():
        (ROOT / "decks" / f"{name}.deck").write_text(text(), encoding="utf-8")
