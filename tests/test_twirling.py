"""Twirled runs: every copy is the same circuit, any sampler takes them, and coherent errors become Pauli faults."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.library import RZZGate, real_amplitudes
from qiskit.circuit.random import random_circuit
from qiskit.primitives import BackendSamplerV2, StatevectorSampler
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Operator, Statevector
from qiskit_aer.noise import NoiseModel, ReadoutError, coherent_unitary_error
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime import SamplerV2 as RuntimeSampler

from qem_nb import Calibration, QemError, mitigate
from qem_nb.circuits.reading import read_circuit
from qem_nb.circuits.twirls import templates_for
from qem_nb.hardware.backends import as_backend
from qem_nb.hardware.runner import Runner
from qem_nb.hardware.twirling import run_twirled, split_shots, twirled_calibration
from qem_nb.integrations.sampler import MitigatedSampler

BASES = [None, ["cx"], ["cz"], ["ecr"], ["cz", "rzz", "rx"]]


class Recording(AerSampler):
    def __init__(self, noise=None):
        super().__init__(seed=0, options={"backend_options": {"noise_model": noise}})
        self.jobs = []

    def run(self, pubs, *, shots=None):
        self.jobs.append(pubs)
        return super().run(pubs, shots=shots)


def two_qubit_gates(circuit):
    return [step[:2] for step in read_circuit(circuit).two_qubit_gates()]


def lopsided():
    "Reads 011, and 110 if its bits are reversed."
    circuit = QuantumCircuit(3)
    circuit.x(0)
    circuit.cx(0, 1)
    circuit.cz(1, 2)
    return circuit.measure_all(inplace=False)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.sampled_from(BASES))
def test_every_copy_is_the_same_unitary_but_for_its_flips(seed, basis):
    circuit = random_circuit(3, 3, seed=seed)
    circuit.barrier(0, 2)
    circuit.delay(16, 1)
    circuit.compose(random_circuit(3, 3, max_operands=2, seed=seed + 1), inplace=True)
    if basis:
        circuit = transpile(circuit, basis_gates=["rz", "sx", "x", *basis], optimization_level=1)
    read = read_circuit(circuit.measure_all(inplace=False))
    (template,) = templates_for([read])
    assert two_qubit_gates(circuit) == [
        (each.name, tuple(template.circuit.find_bit(qubit).index for qubit in each.qubits))
        for each in template.circuit.data
        if len(each.qubits) == 2 and each.name != "barrier"
    ]
    undo = Operator(circuit).adjoint().data
    for angles, flips in zip(*template.sample(read, 2, np.random.default_rng(seed))):
        copy = template.circuit.assign_parameters(angles).remove_final_measurements(inplace=False)
        left_over = Operator(copy).data @ undo  # a Pauli, whose Z part no measurement sees
        assert np.allclose(np.abs(left_over), np.eye(8)[np.arange(8) ^ (flips @ [1, 2, 4])], atol=1e-6)


def test_other_angles_share_a_template_and_get_their_own_answer():
    sampler, ansatz = Recording(), real_amplitudes(2, reps=1).measure_all(inplace=False)
    circuits = [ansatz.assign_parameters(angles) for angles in ([np.pi, 0, 0, 0], [0, 0, 0, np.pi])]
    assert [run.counts for run in run_twirled(sampler, circuits, 8)] == [{"11": 8}, {"10": 8}]
    ((first, second),) = sampler.jobs
    assert first.circuit is second.circuit


@pytest.mark.parametrize("gate", ["rzz", "rxx", "cp", "crx", "cry", "crz"])
def test_two_qubit_rotations_keep_their_angles_on_aer(gate):
    for angle in (0.0, 2.0):
        circuit = QuantumCircuit(2)
        circuit.ry(1.0, 0)
        circuit.sx(1)
        getattr(circuit, gate)(angle, 1, 0)
        circuit.ry(0.7, [0, 1])
        (run,) = run_twirled(Recording(), circuit.measure_all(inplace=False), 2000, randomisations=4)
        assert np.allclose(run.counts.to_vector() / 2000, Statevector(circuit).probabilities(), atol=0.04)


def test_a_coherent_error_becomes_a_pauli_fault():
    angle, gates = 0.2, 8
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(coherent_unitary_error(RZZGate(angle).to_matrix()), "cz")
    circuit = QuantumCircuit(2, 1)
    circuit.h(0)
    for _ in range(gates):
        circuit.cz(0, 1)
    circuit.h(0)
    circuit.measure(0, 0)
    sampler = Recording(noise)
    plain = sampler.run([circuit], shots=2000).result()[0].data.c.expectation_values("Z")
    (run,) = run_twirled(sampler, circuit, 8000, randomisations=200)
    assert plain == pytest.approx(np.cos(gates * angle), abs=0.06)
    assert run.counts.frequencies().expectation("Z") == pytest.approx(np.cos(angle) ** gates, abs=0.04)


def test_twirled_readout_has_the_mean_of_the_two_rates():
    e0, e1 = np.array([0.02, 0.0, 0.1]), np.array([0.3, 0.08, 0.0])
    noise = NoiseModel()
    for qubit in range(3):
        noise.add_readout_error(
            ReadoutError([[1 - e0[qubit], e0[qubit]], [e1[qubit], 1 - e1[qubit]]]), [qubit]
        )
    sampler = Recording(noise)
    measured = twirled_calibration(sampler, lopsided(), [2, 0], 8000)
    assert measured.qubits == (2, 0) and measured.shots == 4000
    assert np.allclose(measured.rates([0, 2]), [0.16, 0.05], atol=0.012)
    (run,) = run_twirled(sampler, lopsided(), 8000)
    seen = run.observation(Calibration.from_rates(e0, e1))
    r = mitigate(seen.counts, seen.calibration, "inverse")
    assert [r.expectation(z).value for z in ("IIZ", "IZI", "ZII")] == pytest.approx([-1, -1, 1], abs=0.04)


def test_registers_mid_circuit_measurements_resets_and_loops():
    low, high = ClassicalRegister(2, "low"), ClassicalRegister(3, "high")
    circuit = QuantumCircuit(QuantumRegister(3), low, high)
    circuit.x(2)
    circuit.measure(2, low[0])
    with circuit.for_loop(range(2)) as turn:
        circuit.cx(2, 0)
        circuit.rx(np.pi * turn, 1)
    circuit.reset(2)
    circuit.measure([2, 1, 0], [low[1], high[1], high[2]])
    assert run_twirled(Recording(), circuit, 32)[0].counts == {"01001": 32}


def test_decoupling_pulses_stay_between_their_delays():
    circuit = QuantumCircuit(2, 1)
    circuit.sx(0)
    for qubit in (0, 1):
        for _ in range(2):
            circuit.delay(64, qubit)
            circuit.x(qubit)
        circuit.delay(64, qubit)
    circuit.sx(0)
    circuit.measure(0, 0)
    sampler = Recording()
    assert run_twirled(sampler, circuit, 16)[0].counts == {"1": 16}
    assert dict(sampler.jobs[0][0].circuit.count_ops()) == {
        "delay": 6,
        "x": 4,
        "sx": 2,
        "rz": 4,
        "measure": 1,
    }


def test_a_seeded_statevector_sampler_gives_independent_shots():
    circuit = QuantumCircuit(1)
    circuit.ry(1.0, 0)
    (run,) = run_twirled(StatevectorSampler(seed=3), circuit.measure_all(inplace=False), 3200)
    chance = Statevector(circuit).probabilities()[1]
    assert len({shots.tobytes() for shots in run.samples}) == 32
    assert run.samples.mean() == pytest.approx(chance, abs=0.025)


def test_ibms_sampler_keeps_its_options_and_spends_no_more():
    backend = as_backend("fake_manila")
    sampler = RuntimeSampler(backend)
    sampler.options.simulator.seed_simulator = 0
    sampler.options.twirling.enable_gates = sampler.options.twirling.enable_measure = True
    circuit = transpile(lopsided(), backend, initial_layout=[3, 2, 1], seed_transpiler=0)
    runs = run_twirled(sampler, [circuit, circuit], [134, 268], randomisations=3)
    assert all(0.7 * shots < run.counts.shots <= shots for run, shots in zip(runs, [134, 268]))
    assert all(run.counts["011"] > 0.6 * run.counts.shots for run in runs)
    assert sampler.options.twirling.enable_gates is sampler.options.twirling.enable_measure is True


@pytest.mark.filterwarnings("ignore:Qiskit backend")
def test_a_back_end_without_sx_gets_its_own_gates():
    backend = GenericBackendV2(3, ["u", "cx"], noise_info=False, seed=0)
    sent = []

    class Watched(BackendSamplerV2):
        def run(self, pubs, *, shots=None):
            sent.extend(pubs)
            return super().run(pubs, shots=shots)

    circuit = transpile(lopsided(), backend, seed_transpiler=0)
    assert run_twirled(Watched(backend=backend), circuit, 4)[0].counts == {"011": 4}
    assert set(sent[0].circuit.count_ops()) <= {"u", "cx", "barrier", "measure"}


def test_a_named_run_through_the_runner_is_paid_for_once(tmp_path):
    said = []
    runner = Runner("fake_manila", tmp_path, seed=0, announce=said.append)
    circuit = transpile(lopsided(), runner.backend, seed_transpiler=0)
    first, again = (run_twirled(runner, circuit, 200, randomisations=2, name="a")[0] for _ in range(2))
    assert first.counts == again.counts and first.counts["011"] > 130
    assert [message.split()[0] for message in said] == ["Submitting", "Using"]


@given(st.lists(st.integers(2, 10**6), min_size=1, max_size=8), st.integers(2, 300))
@settings(derandomize=True, max_examples=50)
def test_no_circuit_gets_more_shots_than_asked(shots, randomisations):
    each, copies = split_shots(shots, randomisations)
    for asked, count in zip(shots, copies):
        assert count >= 2 and count % 2 == 0 and asked - 2 * each < count * each <= asked


def test_refusals_come_before_any_shot():
    sampler, free, branching, infinite = Recording(), lopsided(), lopsided(), lopsided()
    free.rz(Parameter("a"), 0)
    infinite.rz(float("nan"), 0)
    with branching.if_test((0, 1)):
        branching.x(1)
    for bad, cause in [
        (free, "unbound"),
        (branching, "feed-forward"),
        (infinite, "finite"),
        (QuantumCircuit(2), "measurements"),
        ("text", "Qiskit circuit"),
    ]:
        with pytest.raises(QemError, match=cause):
            run_twirled(sampler, [lopsided(), bad], 100)
    for keywords, cause in [
        ({"shots": [5, 5]}, "each of 1"),
        ({"shots": 1}, "shots"),
        ({"name": "a"}, "Runner"),
    ]:
        with pytest.raises(QemError, match=cause):
            run_twirled(sampler, lopsided(), **keywords)
    with pytest.raises(QemError, match="raw shots"):
        run_twirled(MitigatedSampler(sampler, None, "raw"), lopsided())
    with pytest.raises(QemError, match="Runner"):
        run_twirled(as_backend("fake_manila"), lopsided())
    assert not sampler.jobs
