"""Reading circuits through Qiskit's C interface gives what reading them in Python does."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import Gate, Instruction, Parameter

from qem_nb import QemError
from qem_nb.core.programs import as_program
from qem_nb.sim import reading
from qem_nb.sim.reading import as_programs


def contents(program):
    return program.steps.dtype, program.steps.tolist(), program.angles.tolist(), program.readings()


@st.composite
def circuits(draw):
    circuit = QuantumCircuit(QuantumRegister(2), QuantumRegister(3), ClassicalRegister(1))
    circuit.add_register(ClassicalRegister(draw(st.integers(1, 3))))
    qubits, bits = st.integers(0, 4), st.integers(0, circuit.num_clbits - 1)
    angles = st.floats(-10, 10) | st.integers(-3, 3)
    pairs = st.permutations(range(5)).map(lambda order: order[:2])
    arguments = {
        **dict.fromkeys(["x", "sx", "id", "reset"], st.tuples(qubits)),
        **dict.fromkeys(["rz", "rx"], st.tuples(angles, qubits)),
        **dict.fromkeys(["cx", "cz", "ecr", "barrier"], pairs),
        "rzz": st.builds(lambda angle, pair: (angle, *pair), angles, pairs),
        "measure": st.tuples(qubits, bits),
        "delay": st.tuples(st.just(16), qubits),
    }
    for name in [*draw(st.lists(st.sampled_from(list(arguments)), max_size=10)), "measure", "measure"]:
        getattr(circuit, name)(*draw(arguments[name]))
    return circuit


@settings(max_examples=150, deadline=None, derandomize=True)
@given(st.lists(circuits(), max_size=4))
def test_any_batch_is_read_as_each_circuit_is(batch):
    expected = [as_program(each, dt=1e-9) for each in batch]
    found = as_programs([*batch, *expected], dt=1e-9)
    assert list(map(contents, found)) == 2 * list(map(contents, expected))


def measured(operation):
    circuit = QuantumCircuit(3, 2)
    circuit.append(operation, range(operation.num_qubits), range(operation.num_clbits))
    circuit.measure(2, 1)
    return circuit


@pytest.mark.parametrize(
    "operation",
    [
        Gate("x", 1, []),
        Gate("cx", 3, []),
        Gate("rz", 1, [0.5, 0.2]),
        Gate("rz", 1, [Parameter("a") * 2]),
        Instruction("sx", 1, 1, []),
        Instruction("rx", 1, 0, [np.float32(0.5)]),
    ],
)
def test_an_operation_that_only_borrows_a_name_is_read_as_in_python(operation):
    circuit = measured(operation)
    circuit.assign_parameters([0.4] * circuit.num_parameters, inplace=True)
    assert contents(as_programs([circuit])[0]) == contents(as_program(circuit))


@pytest.mark.parametrize(
    "circuit, message",
    [
        (QuantumCircuit(), "measurements"),
        (QuantumCircuit(2, 2), "measurements"),
        (measured(Gate("h", 1, [])), "transpiled to"),
        (measured(Gate("rz", 1, [Parameter("a")])), "unbound"),
        ("a circuit", "Qiskit circuit"),
    ],
)
def test_bad_circuits_are_refused(circuit, message):
    with pytest.raises(QemError, match=message):
        as_programs([measured(Gate("x", 1, [])), circuit])


def test_a_plain_circuit_is_not_read_in_python(monkeypatch):
    if not hasattr(pytest.importorskip("qiskit.capi"), "qk_circuit_view_instruction"):
        pytest.skip("This Qiskit has no views of instructions.")
    monkeypatch.delattr(reading, "as_program")
    assert as_programs([measured(Gate("cx", 2, []))])[0].gate_keys() == [("cx", (0, 1))]


def test_a_qiskit_without_the_c_interface_is_still_read(monkeypatch):
    monkeypatch.setattr(reading, "_c_interface", lambda: None)
    assert as_programs([measured(Gate("cx", 2, []))])[0].gate_keys() == [("cx", (0, 1))]
