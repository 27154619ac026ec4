"The device on which estimators are compared is the one that Aer would simulate."

from dataclasses import replace

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator

from qem_nb.circuits.programs import as_program
from qem_nb.sim.aer import noisy_circuit
from qem_nb.sim.noisy import Simulator
from qem_nb.sim.transfer import CROSSTALK, HiddenErrors
from qem_nb.studies.fitted_noise import devices
from qem_nb.studies.fitted_noise.instances import DESIGN_SNAPSHOTS, SCORED_SNAPSHOTS, Setting, compiled

SHOTS = 50_000


def without_neighbours(program):
    "The program with crosstalk only on the pair of the gate that causes it."
    keep, pair = [], None
    for gate, a, b in program.steps.tolist():
        if gate != CROSSTALK:
            pair = {a, b}
        keep.append(gate != CROSSTALK or {a, b} == pair)
    return replace(program, steps=program.steps[keep], angles=program.angles[keep])


@pytest.mark.parametrize("snapshot", ["torino", "sherbrooke", "kolkata"])
@pytest.mark.parametrize("as_long_chain", [False, True])
def test_shots_follow_aers_density_matrix(snapshot, as_long_chain, monkeypatch):
    setting = Setting(snapshot, "trotter", qubits=5, depth=2)
    chain, problem = setting.chain(0), setting.problem(0)
    chain = replace(chain, actual=chain.actual.scaled(gates=4), hidden=HiddenErrors(0.08, 0.2))
    measured = QuantumCircuit(5, 5).compose(problem.circuit)
    measured.ry(0.7, 0)
    measured.measure([3, 0, 4, 1, 2], range(5))
    circuit = compiled(measured, chain)
    simulator = Simulator(chain.actual, chain.hidden)
    program = simulator.with_crosstalk(as_program(circuit.assign_parameters(problem.values)))
    if as_long_chain:
        monkeypatch.setattr(devices, "MAX_EXACT_QUBITS", 0)
        program = without_neighbours(program)

    on_aer = noisy_circuit(program, chain.actual, chain.hidden).remove_final_measurements(inplace=False)
    on_aer.save_probabilities(program.measured)
    prepared = AerSimulator(method="density_matrix").run(on_aer).result().data()["probabilities"]
    expected = simulator.readout(program.measured).channel().apply(prepared)

    sampler = devices.ChainSampler(chain, np.random.default_rng(0))
    (result,) = sampler.run([(circuit, problem.values)], shots=SHOTS).result()
    found = np.bincount(result.data.c.array[:, 0], minlength=32) / SHOTS
    assert np.abs((found - expected) / np.sqrt(expected / SHOTS)).max() < 4.5
    assert sampler.shots == SHOTS


def test_no_scored_snapshot_was_designed_on():
    assert set(SCORED_SNAPSHOTS).isdisjoint(DESIGN_SNAPSHOTS)
