"Observables that follow a circuit's layout, and circuits as OpenQASM."

import json
import warnings

import numpy as np
import pytest
from pytest import approx
from qiskit import ClassicalRegister, QuantumCircuit, qasm2, qasm3, transpile
from qiskit.quantum_info import Pauli, SparseObservable, SparsePauliOp, Statevector
from qiskit.transpiler import CouplingMap

from qem_nb import Calibration, Device, QemWarning, mitigate, mitigate_many
from qem_nb.testing import refuses

HAMILTONIAN = SparsePauliOp(["IIZ", "IZI", "ZIZ", "III"], [1, 0.3, -2, 0.5])
CAL = Calibration.from_rates([0.1, 0, 0.03, 0.2, 0.05], [0.2, 0, 0.3, 0.01, 0.1])


def state():
    circuit = QuantumCircuit(3)
    for qubit, angle in enumerate([0.4, 1.3, 2.6]):
        circuit.ry(angle, qubit)
    circuit.cx(0, 2)
    return circuit


def routed(layout, size):
    "The state on a line of qubits, and its exact readings."
    circuit = transpile(
        state().measure_all(inplace=False),
        coupling_map=CouplingMap.from_line(size),
        initial_layout=layout,
        optimization_level=0,
        seed_transpiler=0,
    )
    return circuit, CAL.channel(circuit.layout.final_index_layout()).apply(
        Statevector(state()).probabilities()
    )


def result_of(circuit, seen, **keywords):
    return mitigate(seen, CAL, "inverse", shots=10**6, circuit=circuit, **keywords)


@pytest.mark.parametrize("layout, size", [([4, 2, 0], 5), ([2, 1, 0], 4)])
@pytest.mark.parametrize("kind", [HAMILTONIAN, Pauli("-IIZ"), SparseObservable("0IZ")])
def test_an_observable_follows_the_layout(layout, size, kind):
    circuit, seen = routed(layout, size)
    dense = SparsePauliOp.from_sparse_observable(kind) if isinstance(kind, SparseObservable) else kind
    expected, placed = Statevector(state()).expectation_value(dense).real, kind.apply_layout(circuit.layout)
    result = result_of(circuit, seen)
    assert result.expectation(placed).value == approx(expected)
    assert result.probabilities.expectation(placed) == approx(expected)
    assert result.quasi_probabilities.expectation(placed) == approx(expected)
    assert result.marginal([2, 0, 1]).expectation(placed).value == approx(expected)


def test_what_stays_on_the_bits():
    first = np.cos(0.4)
    circuit, seen = routed([4, 2, 0], 5)
    assert result_of(circuit, seen).expectation(SparsePauliOp("IIZ")).value == approx(first)
    with refuses("not measured"):
        result_of(circuit, seen).marginal([1]).expectation(HAMILTONIAN.apply_layout(circuit.layout))
    with refuses("not measured"):
        result_of(circuit, seen).expectation("ZZZZZ")

    circuit, seen = routed([2, 1, 0], 3)
    with warnings.catch_warnings(action="error"):
        assert result_of(circuit, seen).expectation("IIZ").value == approx(first)
        result_of(circuit, seen).expectation(SparsePauliOp("ZZZ"))
    for form in (circuit, qasm2.dumps(circuit)):
        with refuses("means something else on each"):
            result_of(form, seen).expectation(HAMILTONIAN)
    expected = Statevector(state()).expectation_value(HAMILTONIAN).real
    assert result_of(circuit, seen).expectation(dict(HAMILTONIAN.to_list())).value == approx(expected)


def test_an_observable_takes_a_qubits_final_measurement():
    circuit = QuantumCircuit(4)
    circuit.add_register(ClassicalRegister(1, "end"), ClassicalRegister(1, "mid"))
    circuit.measure(1, 1)
    circuit.x(1)
    circuit.measure(1, 0)
    assert mitigate({"01": 99}, CAL, "inverse", circuit=circuit).expectation("IIZI").value == -1
    with refuses("qubit 1", "final state"):
        mitigate({"01": 99}, CAL, "inverse", circuit=circuit, register="mid").expectation("IIZI")


@pytest.fixture(scope="module")
def bell():
    device, circuit = Device.snapshot("manila"), QuantumCircuit(2)
    circuit.h(0)
    circuit.cx(0, 1)
    circuit.x(0)
    return device, device.transpile(circuit.measure_all(inplace=False), layout=[3, 2])


@pytest.mark.parametrize("writer", [qasm2, qasm3])
def test_openqasm_gives_the_circuits_own_answer(cli, tmp_path, bell, writer):
    device, circuit = bell
    counts, text = {"00": 90, "01": 470, "10": 390, "11": 50}, writer.dumps(circuit)
    expected = mitigate(counts, circuit=circuit, device=device)
    assert expected.question == "ideal"
    (tmp_path / "counts.json").write_text(json.dumps(counts))
    (tmp_path / "bell.qasm").write_text(f"// Bell\r\n{text}", encoding="utf-16")
    for form in (text, tmp_path / "bell.qasm", str(tmp_path / "bell.qasm")):
        assert mitigate(counts, circuit=form, device=device) == expected
    assert mitigate_many([counts] * 2, circuit=[text, circuit], device=device) == [expected] * 2
    placed = SparsePauliOp("IZ").apply_layout(circuit.layout)
    assert mitigate(counts, circuit=text, device=device).expectation(placed) == expected.expectation("IZ")

    arguments = [
        "mitigate",
        tmp_path / "counts.json",
        "--circuit",
        tmp_path / "bell.qasm",
        "--device",
        "manila",
    ]
    status, printed, _ = cli(*arguments, "--observable", "IZ")
    answer, e0, e1 = json.loads(printed), device.e0[3], device.e1[3]
    assert status == 0 and answer["question"] == "ideal" and answer["probabilities"] == dict(expected)
    assert answer["expectations"]["IZ"]["value"] == approx((-0.04 + e0 - e1) / (1 - e0 - e1))
    assert cli(*arguments, "-o", tmp_path / "bell.qasm")[0] == 2


def test_a_device_file_and_a_mapping_on_the_command_line(cli, tmp_path):
    (tmp_path / "counts.json").write_text('{"10": 900, "11": 100}')
    (tmp_path / "chip.csv").write_text("Qubit,Prob meas1 prep0,Prob meas0 prep1\n0,0,0\n1,0.1,0.2\n")
    status, printed, _ = cli(
        "mitigate",
        tmp_path / "counts.json",
        "--device",
        tmp_path / "chip.csv",
        "--qubits",
        "{1: 0, 0: 1}",
        "--method",
        "spam",
    )
    assert status == 0 and json.loads(printed)["probabilities"] == approx({"10": 1})


def test_a_device_that_the_method_ignores_warns(bell):
    device, circuit = bell
    with pytest.warns(QemWarning, match="gate errors were not used: 'inverse'"):
        mitigate({"01": 5}, device.calibration, "inverse", circuit=circuit, device=device)


@pytest.mark.parametrize(
    "text, named",
    [
        ("hello", "OpenQASM 2 or 3"),
        ("OPENQASM 2.0; qreg q[1]; nonsense q[0];", "'nonsense'"),
        ('OPENQASM 2.0; include "counts.json";', "counts.json"),
        ("OPENQASM 2.0; qreg q[1];", "measurements"),
        ("OPENQASM 3.0; qubit[2**40] q;", "plain number"),
        ("OPENQASM 3.0; bit c; c = measure $9999999;", "plain number"),
        ("OPENQASM 3.0; qubit q; bit c; c = meas", "OpenQASM 3"),
        ("OPENQASM 3.0; ` qubit q;", "OpenQASM 3"),
    ],
)
def test_bad_openqasm_gets_one_message(cli, tmp_path, text, named):
    (tmp_path / "counts.json").write_text('{"0": 1}')
    (tmp_path / "bad.qasm").write_text(text)
    status, _, message = cli(
        "mitigate", tmp_path / "counts.json", "--method", "raw", "--circuit", tmp_path / "bad.qasm"
    )
    assert status == 2 and message.count("\n") == 1 and named in message
