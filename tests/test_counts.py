"Every form that counts arrive in, and every way that they can be wrong."

import tracemalloc

import numpy as np
import pennylane as qml
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, transpile
from qiskit.circuit import Parameter
from qiskit.primitives import BitArray, StatevectorSampler
from qiskit.result import Counts
from qiskit.transpiler import CouplingMap

from qem_nb import Calibration, QemError, QemWarning, mitigate, mitigate_many
from qem_nb.core.counts import as_counts
from qem_nb.testing import refuses

G = {"00": 4250, "01": 1250, "10": 1250, "11": 3250}
BELL = {"00": 0.5, "11": 0.5}
TWO = Calibration.from_rates([0.1, 0.1], [0.2, 0.2])
LINEAR = ["raw", "inverse", "least-squares", "ibu", "auto"]


@pytest.mark.parametrize(
    "counts, options",
    [
        (G, {}),
        ({f"{key[0]} {key[1]}": value for key, value in G.items()}, {}),
        (BitArray.from_counts(G), {}),
        (Counts(G), {}),
        (Counts({hex(int(key, 2)): value for key, value in G.items()}, memory_slots=2), {}),
        ({int(key, 2): value for key, value in G.items()}, {"num_bits": 2}),
        ({str(int(key, 2)): value for key, value in G.items()}, {"qubits": [0, 1]}),
        ([0.425, 0.125, 0.125, 0.325], {"shots": 10_000}),
        (np.repeat([[0, 0], [1, 0], [0, 1], [1, 1]], list(G.values()), axis=0), {}),
    ],
)
def test_every_form_of_a_bell_state(counts, options):
    assert mitigate(counts, TWO, "inverse", **options).probabilities == approx(BELL)


def test_hexadecimal_keys_need_a_width():
    assert mitigate({"0x0": 1, "0x5": 3}, None, "raw", num_bits=4).probabilities == {
        "0000": 0.25,
        "0101": 0.75,
    }
    with refuses("num_bits"):
        mitigate({"0x0": 1, "0x5": 3}, None, "raw")


def test_qubits_are_never_sorted():
    cal = Calibration.from_rates([0] * 7 + [0.1], [0] * 7 + [0.2])
    assert mitigate({"10": 900, "11": 100}, cal, "inverse", qubits=[7, 1]).probabilities == approx({"10": 1})


def test_a_routed_circuit_is_mapped_by_its_measurements():
    circuit = QuantumCircuit(3)
    circuit.cx(0, 2)
    circuit.measure_all()
    routed = transpile(
        circuit,
        coupling_map=CouplingMap.from_line(3),
        initial_layout=[0, 1, 2],
        seed_transpiler=0,
        optimization_level=0,
    )
    final = routed.layout.final_index_layout()
    assert final != [0, 1, 2]
    cal = Calibration.from_rates([0.1, 0.2, 0.3], [0, 0, 0])
    seen = cal.channel(final).apply(np.eye(8)[0b001])
    assert mitigate(seen, cal, "inverse", shots=1000, circuit=routed).probabilities == approx({"001": 1})
    with refuses("match the circuit"):
        mitigate(seen, cal, shots=1000, circuit=routed, qubits=[0, 1, 2])


def test_pennylane_order_keeps_100():
    e0, e1 = [0.02, 0.1, 0.25], [0.3, 0.05, 0.01]

    @qml.qnode(qml.device("default.mixed", wires=3))
    def circuit():
        qml.X(0)
        for wire in range(3):
            qml.GeneralizedAmplitudeDamping(e0[wire] + e1[wire], e0[wire] / (e0[wire] + e1[wire]), wire)
        return qml.probs()

    cal = Calibration.from_rates(e0, e1)
    result = mitigate(circuit(), cal, "inverse", shots=1000, bit_order="big")
    assert result["100"] == approx(1) and result.expectation("ZII").value == approx(-1)
    assert result.marginal([0, 1])["10"] == approx(1)


def test_pennylane_samples_and_counts_agree():
    @qml.set_shots(50)
    @qml.qnode(qml.device("default.qubit", wires=3, seed=0))
    def circuit():
        qml.X(0)
        qml.H(1)
        return qml.sample(), qml.counts()

    samples, counts = (mitigate(each, None, "raw", bit_order="big") for each in circuit())
    assert samples == counts and set(samples) == {"100", "110"}


def test_one_qubit_measured_into_two_bits_and_a_bit_never_written():
    circuit = QuantumCircuit(2, 3)
    circuit.measure([1, 1], [0, 1])
    cal = Calibration.from_rates([0.4, 0.1], [0.3, 0.2])
    counts = {f"0{key}": value for key, value in G.items()}
    assert mitigate(counts, cal, "inverse", circuit=circuit).probabilities == approx({"000": 0.5, "011": 0.5})


def test_feed_forward_warns():
    circuit = QuantumCircuit(2, 2)
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)):
        circuit.x(1)
    circuit.measure(1, 1)
    with pytest.warns(QemWarning, match="cannot undo branches"):
        mitigate(G, TWO, circuit=circuit)


def test_sampler_registers_and_sweeps():
    angle, a, b = Parameter("a"), ClassicalRegister(1, "a"), ClassicalRegister(2, "b")
    circuit = QuantumCircuit(QuantumRegister(3), a, b)
    circuit.rx(angle, 2)
    circuit.measure([0, 2, 1], [0, 1, 2])
    single, sweep = (
        StatevectorSampler().run([(circuit, values)], shots=8).result()
        for values in ([np.pi], [[0], [np.pi]])
    )
    assert (
        mitigate(single, None, "raw", register="b", circuit=circuit)
        == mitigate(single[0], None, "raw", register="b")
        == {"01": 1}
    )
    assert mitigate_many(sweep, None, "raw", register="b") == [{"00": 1}, {"01": 1}]
    with refuses("register="):
        mitigate(single, None, "raw")
    with refuses("mitigate_many"):
        mitigate(sweep, None, "raw", register="b")


@pytest.mark.parametrize("method", LINEAR)
def test_a_single_outcome_and_127_bits(method):
    assert sum(mitigate({"01": 7}, TWO, method).values()) == approx(1)
    cal, key = Calibration.from_rates([0.01] * 127, [0.03] * 127), "1" + "0" * 126
    mitigate({key: 1}, cal, method)  # so that imports are not counted below
    tracemalloc.start()
    alone, pair = mitigate({key: 100}, cal, method), mitigate({key: 90, key[:-1] + "1": 10}, cal, method)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert alone[key] > 0.9 and pair[key] > 0.85 and peak < 20e6


@pytest.mark.parametrize(
    "counts, named",
    [
        ({"00": 5, "01": -1}, ["'01'", "-1"]),
        ({"00": 5, "01": float("nan")}, ["'01'", "nan"]),
        ({"00": 5, "01": float("inf")}, ["'01'"]),
        ({"00": "5"}, ["'00'"]),
        ({}, ["no counts"]),
        ({"00": 0}, ["no counts"]),
        ({"00": 5, "011": 1}, ["'011'", "2 bits", "3 bits"]),
        ({"000": 5}, ["3 bits", "2 qubits"]),
        ({"00": 5, "02": 1}, ["'02'"]),
        ({"00": 5, "ab": 1}, ["'ab'"]),
        ({"00": 0.5, "11": 0.5}, ["shots="]),
        ({"0" * 2000: 1}, ["2,000", "1,024"]),
        ([G, G], ["mitigate_many"]),
        ([[1, -1]], ["0 and 1"]),
        (None, ["None"]),
    ],
)
def test_bad_counts_name_their_fault(counts, named):
    with refuses(*named):
        mitigate(counts, TWO)


def test_a_user_error_is_a_value_error():
    assert issubclass(QemError, ValueError)
    with refuses("needs a calibration"):
        mitigate(G, None, "inverse")


@st.composite
def experiments(draw):
    width = draw(st.integers(1, 5))
    counts = draw(
        st.dictionaries(st.text("01", min_size=width, max_size=width), st.integers(1, 1000), min_size=1)
    )
    rates = st.lists(st.floats(0, 0.3), min_size=width, max_size=width)
    calibration = Calibration.from_rates(draw(rates), draw(rates))
    # Arbitrary counts would often contradict the calibration, which the default refuses.
    read = calibration.channel().apply(as_counts(counts).to_vector()[None])[0].round()
    return {
        f"{index:0{width}b}": int(count) + (not index)
        for index, count in enumerate(read)
        if count or not index
    }, calibration


@given(experiments(), st.sampled_from(LINEAR))
def test_bit_order_only_mirrors_the_strings(experiment, method):
    counts, cal = experiment
    little = mitigate(counts, cal, method)
    big = mitigate({key[::-1]: value for key, value in counts.items()}, cal, method, bit_order="big")
    assert {key[::-1]: value for key, value in big.items()} == approx(little.probabilities.to_dict())
    assert min(little.values()) >= 0 and sum(little.values()) == approx(1)
    assert mitigate(counts, cal, little.method) == little


@given(experiments(), st.randoms(), st.sampled_from(LINEAR))
def test_relabelling_bits_and_qubits_together_changes_nothing(experiment, random, method):
    counts, cal = experiment
    order = random.sample(cal.qubits, len(cal.qubits))
    shuffled = {"".join(key[::-1][q] for q in order)[::-1]: value for key, value in counts.items()}
    expected = mitigate(counts, cal, method).marginal(order).probabilities.to_vector()
    assert mitigate(shuffled, cal, method, qubits=order).probabilities.to_vector() == approx(
        expected, abs=1e-5
    )
