"""Companions have the answers that they claim, stay on the circuit's own gates, and show every pair's rate."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import XGate, efficient_su2
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Clifford, Pauli, PauliList, Statevector
from qiskit.transpiler import PassManager
from qiskit.transpiler.passes import ALAPScheduleAnalysis, PadDynamicalDecoupling

from qem_nb import Calibration, QemError
from qem_nb.circuits.companions.choice import make_companions
from qem_nb.circuits.measurements import measured_qubits
from qem_nb.circuits.reading import to_qiskit
from qem_nb.hardware.backends import as_backend
from qem_nb.integrations.learning_plan import plan_runs

BASES = [None, ["cx"], ["cz"], ["ecr"], ["cz", "rzz", "rx"]]


def placed(circuit):
    return [(each, tuple(circuit.find_bit(qubit).index for qubit in each.qubits)) for each in circuit.data]


def two_qubit_gates(circuit):
    return [(each.name, on) for each, on in placed(circuit) if len(on) == 2 and each.name != "barrier"]


def trotter(width, steps, angle=0.4):
    circuit = QuantumCircuit(width)
    for _ in range(steps):
        circuit.rx(angle, range(width))
        for qubit in [*range(0, width - 1, 2), *range(1, width - 1, 2)]:
            circuit.rzz(angle, qubit, qubit + 1)
    return transpile(circuit.measure_all(inplace=False), basis_gates=["rz", "sx", "cz"], optimization_level=1)


def assert_right(companion):
    state = Statevector(to_qiskit(companion.circuit).remove_final_measurements(inplace=False))
    read = list(measured_qubits(to_qiskit(companion.circuit)))
    for label, value in companion.expectations().items():
        assert state.expectation_value(Pauli(label), read) == pytest.approx(value, abs=1e-6)


def pulled_back(companion):
    "By Qiskit's Clifford algebra: each two-qubit gate's pair with the parities as they meet it, and the parities at the start."
    parities, met = PauliList(list(companion.expectations())), []
    for each, on in reversed(placed(to_qiskit(companion.circuit))):
        if each.name not in ("measure", "barrier"):
            if len(on) == 2:
                met.append((tuple(sorted(on)), parities.x[:, on].copy(), parities.z[:, on].copy()))
            parities = parities.evolve(Clifford(each.operation), on, frame="h")
    return met, parities


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.sampled_from(BASES), st.booleans())
def test_the_answers_are_right(seed, basis, measures):
    circuit = random_circuit(4, 3, max_operands=3, seed=seed)
    if measures:
        circuit.measure_all()
    if basis:
        circuit = transpile(circuit, basis_gates=["rz", "sx", "x", *basis], optimization_level=1)
    for companion in make_companions([circuit], np.random.default_rng(seed), count=2, echoes=1):
        assert_right(companion)
        if basis:
            assert set(two_qubit_gates(to_qiskit(companion.circuit))) <= set(two_qubit_gates(circuit))
            assert {frozenset(on) for _, on in two_qubit_gates(circuit)} == set(
                map(frozenset, companion.pairs)
            )


def test_a_scheduled_circuit_keeps_its_waiting_and_stays_valid():
    backend = as_backend("fake_manila")
    circuit = transpile(
        efficient_su2(3, reps=1).measure_all(inplace=False), backend, initial_layout=[3, 2, 1]
    )
    padding = PadDynamicalDecoupling(target=backend.target, dd_sequence=[XGate(), XGate()])
    scheduled = PassManager([ALAPScheduleAnalysis(target=backend.target), padding]).run(circuit)
    for companion in make_companions([scheduled], np.random.default_rng(0), count=2, echoes=1):
        assert_right(companion)
        assert list(companion.outcome) == [1, 2, 3] and {"delay", "x"} <= set(
            to_qiskit(companion.circuit).count_ops()
        )
        for each, on in placed(to_qiskit(companion.circuit)):
            assert each.name == "barrier" or backend.target.instruction_supported(each.name, on)


def test_a_deep_circuit_is_cut_short_and_every_rate_can_be_told_apart():
    circuit = trotter(5, 150, angle=1.0)
    (companion,) = make_companions([circuit], np.random.default_rng(1), count=1)
    met, at_start = pulled_back(companion)
    assert not at_start.x.any() and (1 - at_start.phase).tolist() == list(companion.expectations().values())
    touches = np.zeros((len(at_start), 4))
    for pair, x, z in met:
        touches[:, pair[0]] += (x | z).any(axis=1)
    gates_met = touches.sum(
        axis=1
    )  # by five bits, of 80 gates each by design, and then by four pairs of bits
    assert gates_met[:5].mean() == pytest.approx(80, rel=0.2) and 40 < gates_met.min() < gates_met.max() < 160
    assert np.linalg.matrix_rank(touches) == 4


def test_a_copy_meets_its_gates_as_the_circuit_does():
    "With small angles a Z stays a Z on a gate's first qubit, so dephasing there must not show in the copy either."
    (companion,) = make_companions([trotter(2, 8, angle=0.02)], np.random.default_rng(0), count=1)
    met, _ = pulled_back(companion)
    assert len(met) == 3 * 16 and not any(x[:, 0].any() for _, x, _ in met)


def test_each_layout_gets_companions():
    def on(first, second):
        circuit = QuantumCircuit(6, 1)
        circuit.cx(first, second)
        circuit.measure(second, 0)
        return circuit

    circuits = [on(0, 1), on(1, 0), on(2, 3), on(5, 4)]
    plan = plan_runs(circuits, 100, total_shots=500)
    assert sorted(min(each.pairs) for each in plan.companions) == [
        (0, 1),
        (0, 1),
        (2, 3),
        (2, 3),
        (4, 5),
        (4, 5),
    ]
    assert measured_qubits(plan.circuits[-1]) == tuple(range(6)) and plan.shots <= 500
    with pytest.raises(QemError, match="at least 3 companions"):
        plan_runs(circuits, companions=2)

    only_read = Calibration.from_rates([0.02], [0.1], qubits=[1])
    plan = plan_runs(circuits[:1], calibration=only_read)
    assert [list(each.outcome) for each in plan.companions] == [[1]] * 4 and plan.shots == 16_000
    assert np.allclose(plan.calibration.rates([1]), 0.06)
    with pytest.raises(QemError, match="Qubit 0 is not calibrated"):
        plan_runs(circuits, calibration=only_read)
