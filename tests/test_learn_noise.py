"""`learn_noise` from end to end, on Aer noise whose rates we know."""

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import real_amplitudes
from qiskit.primitives import StatevectorSampler
from qiskit.quantum_info import Pauli, Statevector
from qiskit_aer.noise import NoiseModel, ReadoutError, depolarizing_error
from qiskit_aer.primitives import SamplerV2

from qem_nb import Calibration, Device, QemError, QemWarning, learn_noise, load_mitigator, mitigate
from qem_nb.hardware.runner import Runner
from qem_nb.hardware.twirling import run_twirled
from qem_nb.integrations.learning import run_companions

ERRORS = {(0, 1): 0.003, (1, 2): 0.03, (2, 3): 0.01}
READOUT = Calibration.from_rates([0.01, 0.04, 0.0, 0.02], [0.08, 0.01, 0.03, 0.12])
FEW = {"randomisations": 2}  # Pauli noise needs no twirling, and each copy is a simulation


class Noisy(SamplerV2):
    def __init__(self, errors=ERRORS, readout=READOUT):
        noise = NoiseModel()
        for pair, error in errors.items():
            noise.add_quantum_error(depolarizing_error(error * 4 / 3, 2), "cx", pair)
        for qubit, (e0, e1) in enumerate(zip(readout.e0, readout.e1)):
            noise.add_readout_error(ReadoutError([[1 - e0, e0], [e1, 1 - e1]]), [qubit])
        super().__init__(
            seed=0, options={"backend_options": {"noise_model": noise, "method": "density_matrix"}}
        )
        self.spent = []

    def run(self, pubs, *, shots=None):
        self.spent.append(sum(pub.size for pub in pubs) * shots)
        return super().run(pubs, shots=shots)


def ansatz():
    return real_amplitudes(4, reps=4, entanglement="linear")


@pytest.fixture(scope="module")
def model():
    return learn_noise(Noisy(), ansatz(), shots=8000, **FEW)


def test_it_finds_each_pairs_error(model):
    found = model.gate_errors
    assert found.keys() == ERRORS.keys()
    assert [found[1, 2], found[2, 3]] == pytest.approx([ERRORS[1, 2], ERRORS[2, 3]], rel=0.2)
    assert 0.002 < found[0, 1] < 0.004


def test_the_saved_model_corrects_a_run_with_other_angles(model, tmp_path):
    model.save(tmp_path / "noise.safetensors")
    bound = ansatz().assign_parameters(np.linspace(-0.2, 0.3, 20))
    (run,) = run_twirled(Noisy(), bound.measure_all(inplace=False), 20_000, **FEW)
    seen = run.observation(READOUT)
    r = mitigate(
        seen.counts, seen.calibration, load_mitigator(tmp_path / "noise.safetensors"), circuit=run.circuit
    )
    for label in ("IIZI", "ZZII"):
        ideal = Statevector(bound).expectation_value(Pauli(label)).real
        low, high = r.ideal_expectation(label).interval(0.99)
        assert low < ideal < high
        assert abs(r.ideal_expectation(label).value - ideal) < abs(r.expectation(label).value - ideal) / 4


def test_fresh_companions_show_which_pair_has_drifted(model):
    assert not model.check(run_companions(Noisy(), ansatz(), seed=1, **FEW)).stale
    report = model.check(run_companions(Noisy(ERRORS | {(0, 1): 0.02}), ansatz(), seed=1, **FEW))
    assert report.stale and (0, 1) in report.pairs


def test_shots_are_capped_and_go_in_one_job():
    sampler = Noisy()
    learn_noise(sampler, ansatz(), total_shots=1001, echoes=2, **FEW)
    learn_noise(sampler, ansatz(), 100, calibration=READOUT, companions=3, **FEW)
    assert sampler.spent == [1000, 300]


def test_a_perfect_sampler_has_next_to_no_error():
    bell = QuantumCircuit(2)
    bell.h(0)
    bell.cx(0, 1)
    assert learn_noise(StatevectorSampler(), bell, 1000, **FEW).gate_errors[0, 1] < 0.002


def test_a_dead_qubit_costs_only_its_own_bit():
    dead = Calibration.from_rates([0.01, 0.01, 0.01, 0.5], [0.01, 0.01, 0.01, 0.5])
    with pytest.warns(QemWarning, match=r"Qubits \[3\] read alike"):
        model = learn_noise(Noisy(readout=dead), ansatz(), **FEW)
    assert model.gate_errors[1, 2] == pytest.approx(0.03, rel=0.3)


def test_through_the_runner_on_physical_qubits(tmp_path):
    runner = Runner("fake_manila", tmp_path, seed=0, announce=lambda message: None)
    circuit = transpile(real_amplitudes(2), runner.backend, initial_layout=[4, 3], seed_transpiler=0)
    model = learn_noise(runner, circuit, device=Device.snapshot("manila"), companions=2, **FEW)
    assert model.gate_errors == pytest.approx({(3, 4): runner.backend.target["cx"][4, 3].error}, rel=0.5)


def test_a_plain_install_is_told_which_extra_it_needs(python):
    printed = python("""
import sys
sys.modules["qiskit"] = None
import qem_nb
try:
    qem_nb.learn_noise(None, [])
except qem_nb.QemError as error:
    print(error)
""")
    assert "'qiskit' extra" in printed


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"circuits": []}, "at least one circuit"),
        ({"circuits": QuantumCircuit(2)}, "empty"),
        ({"circuits": (ansatz(), [0.1] * 20)}, "Qiskit circuit"),
        ({"shots": 10}, "shots"),
        ({"total_shots": 100}, "total_shots"),
        ({"echoes": 5}, "echoes"),
        ({"companions": 500}, "companions"),
        ({"calibration": {}}, "Calibration"),
        ({"calibration": Calibration.from_rates([0], [0])}, "Qubit 1 is not calibrated"),
        ({"calibration": Calibration.from_rates([0.5] * 4, [0.5] * 4)}, "read alike"),
        ({"device": "manila"}, "Device"),
        ({"device": Device.snapshot("lima")}, r"\[2, 3\]|\(2, 3\)"),
        ({"seed": -1}, "seed"),
    ],
)
def test_refusals_come_before_any_shot(keywords, cause):
    sampler = Noisy()
    with pytest.raises(QemError, match=cause):
        learn_noise(sampler, **{"circuits": ansatz()} | keywords)
    assert not sampler.spent
