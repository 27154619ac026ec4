"""A sweep gives what Aer does, and what binding each point in Qiskit does."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter, ParameterVector
from qiskit.circuit.library import efficient_su2, zz_feature_map
from qiskit.primitives import StatevectorSampler
from qiskit.primitives.containers.bindings_array import BindingsArray
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qem_nb import Device, QemError
from qem_nb.circuits.measurements import measured_qubits
from qem_nb.circuits.sweeps import Template
from qem_nb.hardware.backends import aer_noise
from qem_nb.sim.lanes import LANES
from qem_nb.sim.noisy import Simulator
from qem_nb.sim.transfer import HiddenErrors

MANILA = Device.snapshot("manila")
FRACTIONAL = Device.from_backend(
    GenericBackendV2(4, ["cz", "rzz", "rx", "rz", "sx", "x"], coupling_map=[[0, 1], [1, 2], [2, 3]], seed=0)
)
A, B = Parameter("a"), Parameter("b")


def two_rotations(first=A, second=B):
    circuit = QuantumCircuit(2)
    circuit.rx(first, 0)
    circuit.rx(second, 1)
    circuit.measure_all()
    return circuit


def one_by_one(simulator, circuit, points):
    return simulator.probabilities([circuit.assign_parameters(point) for point in points])


@pytest.mark.parametrize("level, count", [(0, 3), (1, LANES), (3, LANES + 3)])
def test_a_routed_feature_map_and_ansatz_agree_with_aer(level, count):
    logical = zz_feature_map(3, reps=1).compose(efficient_su2(3, reps=1))
    circuit = MANILA.transpile(logical.measure_all(inplace=False), [4, 2, 3], optimization_level=level)
    points = np.random.default_rng(level).uniform(-4, 4, (count, circuit.num_parameters))
    saved = circuit.remove_final_measurements(inplace=False)
    saved.save_probabilities(list(measured_qubits(circuit)))
    aer = AerSimulator(method="density_matrix", noise_model=aer_noise(FakeManilaV2(), [circuit], False))
    result = aer.run([saved.assign_parameters(point) for point in points], shots=1).result()
    expected = [result.data(index)["probabilities"] for index in range(len(points))]
    found = Simulator(MANILA).sweep(circuit).probabilities(points, readout=False)
    np.testing.assert_allclose(found, expected, atol=1e-7)


@pytest.mark.parametrize("count", [2, LANES + 1])
def test_delays_loops_early_bits_and_hidden_errors_agree_with_binding_each_point(count):
    circuit = QuantumCircuit(5, 4, global_phase=Parameter("phase"))
    circuit.sx([1, 2, 3])
    circuit.delay(3 * abs(A), 1, "us")
    with circuit.for_loop(range(1, 3)) as turn:
        circuit.rz(turn * B + A, 2)
        circuit.cx(2, 1)
        circuit.sx(2)
    circuit.measure(2, 3)
    circuit.rz((A * B).cos(), 3)
    circuit.cx(2, 3)
    circuit.delay(1000 * Parameter("ticks"), 3)
    circuit.sx(3)
    circuit.measure([3, 1], [0, 1])
    circuit.rz(B, 1)  # too late to matter
    simulator = Simulator(MANILA, HiddenErrors(over_rotation=0.05, crosstalk=0.1, correlation=0.3))
    a, b, phase = np.random.default_rng(0).uniform(-2, 2, (3, count))
    values = {"a": a, "b": b, "phase": phase, "ticks": range(16, 16 + count)}
    points = [dict(zip(values, point)) for point in zip(*values.values())]
    found = simulator.sweep(circuit).probabilities(values)
    np.testing.assert_allclose(found, one_by_one(simulator, circuit, points), atol=1e-13)


@st.composite
def swept_circuits(draw):
    "Any gates on a line of four qubits, some of which may be idle, never entangled, unread or read twice."
    circuit = QuantumCircuit(4, 3)
    qubits, bits = st.integers(0, 3), st.integers(0, 2)
    angles = st.sampled_from([A, B - 2 * A, A * B, 0.7, np.pi / 2])
    pairs = st.sampled_from([(0, 1), (1, 0), (1, 2), (2, 1), (2, 3), (3, 2)])
    arguments = {
        "sx": st.tuples(qubits),
        "rz": st.tuples(angles, qubits),
        "rx": st.tuples(angles, qubits),
        "cz": pairs,
        "rzz": st.builds(lambda angle, pair: (angle, *pair), angles, pairs),
        "delay": st.tuples(st.sampled_from([20 * abs(B), 30]), qubits, st.just("us")),
        "reset": st.tuples(qubits),
        "measure": st.tuples(qubits, bits),
    }
    for qubit in range(3):
        circuit.rx(A + qubit * B + 1, qubit)
    for name in draw(st.lists(st.sampled_from([*arguments, "cz", "cz", "rx"]), max_size=25)):
        getattr(circuit, name)(*draw(arguments[name]))
    for bit in draw(st.sets(bits, min_size=1)):
        circuit.measure(draw(qubits), bit)
    return circuit


@settings(max_examples=150, deadline=None, derandomize=True)
@given(swept_circuits(), st.sampled_from([HiddenErrors(), HiddenErrors(0.1, 0.2, 0.3)]))
def test_points_run_together_give_what_each_does_alone(circuit, hidden):
    simulator = Simulator(FRACTIONAL, hidden)
    points = np.random.default_rng(0).uniform(-3, 3, (LANES + 2, 2))
    found = simulator.sweep(circuit).probabilities(points)
    np.testing.assert_allclose(found, one_by_one(simulator, circuit, points), rtol=0, atol=1e-13)


@pytest.mark.parametrize("backend", ["auto", "aer"])
def test_samples_are_those_of_the_bound_circuits(backend):
    circuit = QuantumCircuit(2)
    circuit.rx(B, [0, 1])
    circuit.rzz(A - B, 1, 0)
    circuit.rx(A, 0)
    circuit.measure_all()
    simulator = Simulator(hidden=HiddenErrors(over_rotation=0.2))
    grid = np.random.default_rng(0).uniform(0, 3, (2, 2, 2))
    bound = [circuit.assign_parameters(point) for point in grid.reshape(-1, 2)]
    expected = simulator.sample(bound, 500, np.random.default_rng(1), backend)
    found = simulator.sweep(circuit).sample(grid, 500, np.random.default_rng(1), backend)
    assert [dict(each) for each in found] == [dict(each) for each in expected]


def test_a_circuit_too_wide_for_probabilities_is_still_sampled():
    circuit = QuantumCircuit(11)
    circuit.rx(A, range(10))
    circuit.measure_all()
    sweep = Simulator().sweep(circuit)
    counts = sweep.sample([0, np.pi], 5, np.random.default_rng(0))
    assert [dict(each) for each in counts] == [{"0" * 11: 5}, {"0" + "1" * 10: 5}]
    with pytest.raises(QemError, match="sample wider circuits"):
        sweep.probabilities([0.0])


THETA = ParameterVector("theta", 11)  # theta[10] sorts before theta[2] as text, and after it in Qiskit
TURNS = np.pi * np.random.default_rng(0).integers(2, size=(2, 3, 11))


@pytest.mark.parametrize(
    "first, second, values",
    [
        (B, A, [np.pi, 0]),
        (B, A, [[np.pi, 0]]),
        (B, A, TURNS[..., :2]),
        (B, A, {B: TURNS[..., 0], "a": TURNS[..., 1]}),
        (B, A, {(B, "a"): TURNS[0, :, :2]}),
        (B, A, BindingsArray({"b": np.pi, "a": 0})),
        (A, 0, np.pi),
        (A, 0, [np.pi]),
        (A, 0, [0, np.pi, 0]),
        (np.pi, 0, np.zeros((3, 0))),
        (np.pi, 0, {}),
        (THETA[2], sum(THETA[3:]) + THETA[0] - THETA[1], TURNS),
        (THETA[2], sum(THETA[3:]) + THETA[0] - THETA[1], {THETA: TURNS}),
    ],
)
def test_values_mean_what_they_do_to_qiskits_sampler(first, second, values):
    circuit = two_rotations(first, second)
    outcomes = StatevectorSampler().run([(circuit, values)], shots=1).result()[0].data.meas.array[..., 0, 0]
    found = Simulator().sweep(circuit).probabilities(values)
    assert found.shape == (*outcomes.shape, 4)
    np.testing.assert_allclose(found, np.eye(4)[outcomes], atol=1e-12)


def test_no_points_give_no_answers():
    sweep = Simulator(MANILA).sweep(MANILA.transpile(two_rotations(), [0, 1]))
    assert sweep.probabilities(np.zeros((0, 2))).shape == (0, 4)
    assert sweep.sample(np.zeros((0, 2)), 10, np.random.default_rng(0)) == []


def grown(expressions):
    pairs = st.tuples(expressions, expressions)
    return st.one_of(
        pairs.map(lambda pair: pair[0] + pair[1]),
        pairs.map(lambda pair: pair[0] * pair[1]),
        pairs.map(lambda pair: pair[0] - 0.7 * pair[1]),
        pairs.map(lambda pair: pair[0] / (2 + pair[1].cos())),
        expressions.map(lambda each: np.pi - each / 2),
        expressions.map(abs),
        expressions.map(lambda each: (each - 0.123).sign()),
        expressions.map(lambda each: each.sin()),
        expressions.map(lambda each: each.arctan().exp()),
    )


@settings(max_examples=200, deadline=None, derandomize=True)
@given(st.recursive(st.sampled_from([A, B]), grown, max_leaves=5))
def test_any_expression_has_qiskits_value(expression):
    points = [{A: 0.4, B: -1.3}, {A: -2.2, B: 0.9}, {A: 0.0, B: 3.0}, {A: 1.0, B: 0.1}, {A: -0.5, B: -0.5}]
    template = Template(two_rotations(expression, A + B))
    found = template.angles([[point[A], point[B]] for point in points])[:, 0]
    expected = [float(expression.bind(point, allow_unknown_parameters=True)) for point in points]
    np.testing.assert_allclose(found, expected, atol=1e-12)


def test_products_keep_their_precision_far_from_zero_and_with_a_fixed_factor():
    points = np.column_stack([1e8 + np.arange(9), 1e8 - np.arange(9) ** 2, np.full(9, 0.5)])
    template = Template(two_rotations((A - 1e8) * (B - 1e8) * Parameter("c"), 0))
    np.testing.assert_allclose(template.angles(points)[:, 0], -0.5 * np.arange(9) ** 3, atol=1e-6)


def test_a_small_product_keeps_its_precision_among_huge_ones():
    points = np.array([[-1e8, 1e8], [1e8, -1e8], [0.3, 0.7], [1, 2], [-3, 0.1]])
    found = Template(two_rotations(A * B, 0)).angles(points)[:, 0]
    np.testing.assert_allclose(found, points.prod(axis=1), rtol=1e-12)


@pytest.mark.parametrize(
    "values, message",
    [
        ([1, 2, 3], "2 parameters"),
        (np.ones((2, 5)), r"last axis.*shape \(2, 5\)"),
        ([[1, 2], [3]], "last axis"),
        (["x", "y"], "real values"),
        (None, "real values"),
        (np.array([1j, 2]), "complex"),
        ([1, np.nan], "not finite"),
        ({"a": [1, 2]}, "none for .'b'"),
        ({"a": 1, "b": 2, "c": 3}, "unknown or repeated ones: .'c'"),
        ({"a": 1, ("a", "b"): [1, 2]}, "unknown or repeated ones: .'a'"),
        ({A: 1, "a": 2, "b": 3}, "unknown or repeated ones: .'a'"),
        ({"a": [1, 2], "b": [1, 2, 3]}, "consistent shape"),
        ([[1, 1], [0, 1]], "real and finite.*point 1"),
        ([[1, 1], [1, 1], [1, -1]], "real and finite.*point 2"),
    ],
)
def test_bad_values_are_refused(values, message):
    with pytest.raises(QemError, match=message):
        Simulator().sweep(two_rotations(1 / A, B.log())).probabilities(values)


@pytest.mark.parametrize("length, message", [(-16, "at least 0"), (0.5, "whole")])
def test_impossible_delays_are_refused(length, message):
    circuit = QuantumCircuit(1)
    circuit.delay(A, 0)
    circuit.measure_all()
    with pytest.raises(QemError, match=message):
        Simulator(MANILA).sweep(circuit).probabilities([16, length])


def test_a_seed_is_not_a_generator():
    with pytest.raises(QemError, match="default_rng"):
        Simulator().sweep(two_rotations()).sample([1, 2], 10, rng=0)


def test_bad_circuits_are_refused():
    with pytest.raises(QemError, match="transpiled to"):
        Simulator().sweep(efficient_su2(2).measure_all(inplace=False))
    with pytest.raises(QemError, match="Qiskit circuit"):
        Simulator().sweep([two_rotations()])
    with pytest.raises(QemError, match="finite angles"):
        Simulator().sweep(two_rotations(A, np.nan))
    with pytest.raises(QemError, match="finite angles"):
        Simulator().probabilities([two_rotations(0.1, np.nan)])
