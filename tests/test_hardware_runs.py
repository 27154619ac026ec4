"The runs that `fitted-noise/hardware` scores, and what its methods are allowed to see of them."

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from qem_nb import Example
from qem_nb.sim.noisy import Simulator
from qem_nb.studies.data.hardware.runs import load_runs
from qem_nb.studies.fitted_noise.hardware import OWN_METHODS
from qem_nb.studies.fitted_noise.trials import (
    PARTS,
    RUN_SETS,
    Trial,
    answer_of,
    reuses_measured_qubit,
    runs_of,
    trials,
)

RECORDS = {"weaving-hcl-vqe-zne": 1320, "perrin-bcs-trotter": 180, "lrqaoa-ibm": 184, "prometheus-heron": 228}
# Each is its device's only heavy-hex run, or one of two copies of a family's only circuit.
ALONE = {"lrqaoa-ibm": 4, "prometheus-heron": 2}


@pytest.mark.parametrize("source", RECORDS)
def test_every_run_is_scored_once_by_a_fit_on_other_ideals_of_its_device(source, data):
    names = [name for name, chosen in RUN_SETS.items() if chosen.source == source]
    design, held_out = ([run for name in names for run in runs_of(name, part)] for part in PARTS)
    assert len(design) + len(held_out) == RECORDS[source]
    assert not {run.backend for run in design} & {run.backend for run in held_out}

    scored = []
    for trial in trials(design + held_out, seed=1):
        scored += [run.name for run in trial.scored]
        assert 1 <= len(trial.fitting) <= 4
        assert len({(run.backend, run.family) for run in trial.fitting + trial.scored}) == 1
        for known in map(answer_of, trial.fitting):
            for asked in map(answer_of, trial.scored):
                assert known.shape != asked.shape or np.abs(known - asked).sum() > 1e-4
    left_out = sum(map(reuses_measured_qubit, design + held_out)) + ALONE.get(source, 0)
    assert len(scored) == len(set(scored)) == RECORDS[source] - left_out


def test_a_placed_circuit_gives_its_records_ideal(data):
    runs = {run.name: run for run in load_runs("lrqaoa-ibm")}
    for name in ("ibm_fez_7_FC_p3_s0", "ibm_brisbane_5_1D_p6_s0"):
        example = runs[name].example
        (simulated,) = Simulator().probabilities([example.observation.program])
        assert simulated == approx(example.ideal.to_vector(), abs=1e-5)

    chain = runs["ibm_brisbane_100_1D_week_p3_s0"].example.observation
    couplings = {frozenset(qubits) for _, qubits in chain.device.gates}
    assert couplings.issuperset(map(frozenset, chain.program.two_qubit_steps()[:, 1:].tolist()))


@pytest.mark.parametrize("method", OWN_METHODS)
def test_no_method_sees_the_ideal_that_it_is_scored_against(method):
    fitting, (run,) = next(trials(runs_of("simulated", "design"), seed=0))
    parities = replace(run.parities, weights=-run.parities.weights)
    other = replace(run, example=Example(run.example.observation, {"101": 1}), parities=parities)
    honest, misled = OWN_METHODS[method](Trial(fitting, (run, other)))
    assert honest.answer.tolist() == misled.answer.tolist()
    assert honest.estimates == misled.estimates
