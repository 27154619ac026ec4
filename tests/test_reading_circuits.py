"A circuit is read by what its gates are, in any SDK's OpenQASM, and one that is too large is refused."

import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from qiskit import ClassicalRegister, QuantumCircuit, qasm2, qasm3, transpile
from qiskit.circuit import Gate, Instruction, Parameter
from qiskit.circuit.classical import expr
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.circuit.random import random_circuit
from qiskit.primitives import StatevectorSampler
from qiskit.quantum_info import Operator, SparseObservable, SparsePauliOp, Statevector
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qem_nb import Calibration, Device, QemError, QemWarning, learn_noise, mitigate
from qem_nb.circuits.measurements import measured_qubits, readings
from qem_nb.circuits.programs import as_program
from qem_nb.circuits.qasm import parse_qasm
from qem_nb.circuits.reading import read_circuit, to_qiskit
from qem_nb.hardware.twirling import run_twirled
from qem_nb.integrations.estimator import MitigatedEstimator
from qem_nb.sim.noisy import Simulator
from qem_nb.testing import refuses

UNEQUAL = Calibration.from_rates([0.2, 0, 0.01], [0.02, 0, 0.3])


def measured(operation):
    circuit = QuantumCircuit(3, 2)
    circuit.append(operation, range(operation.num_qubits), range(operation.num_clbits))
    circuit.measure([0, 1], [0, 1])
    return circuit


def defined(name, params, build, qubits=1):
    gate = Gate(name, qubits, params)
    gate.definition = QuantumCircuit(qubits)
    build(gate.definition)
    return gate


def estimate(circuit, observables, **settings):
    estimator = MitigatedEstimator(
        StatevectorSampler(seed=0), **{"shots": 20_000, "randomisations": 4} | settings
    )
    return estimator.run([(circuit, observables)]).result()[0].data


@given(st.integers(0, 10**6), st.sampled_from([None, qasm2, qasm3]))
def test_the_steps_are_the_circuits_unitary(seed, writer):
    circuit = random_circuit(3, 2, seed=seed)
    given_as = parse_qasm(writer.dumps(circuit)) if writer else circuit
    assert Operator(to_qiskit(read_circuit(given_as))).equiv(Operator(given_as))


def test_a_program_packs_and_unpacks_to_the_same_outcomes():
    circuit = QuantumCircuit(3, 3)
    circuit.rx(0.4, 2)
    circuit.measure(2, 1)
    circuit.delay(2, 2, "us")
    circuit.cx(2, 0)
    circuit.measure(0, 0)
    program = as_program(circuit)
    again = as_program(program.unpacked())
    assert (again.gate_keys(), again.angles.tolist()) == (program.gate_keys(), program.angles.tolist())
    assert Simulator().probabilities([again])[0][0b011] == approx(np.sin(0.2) ** 2)


@pytest.mark.parametrize(
    "operation, outcome",
    [
        (defined("rz", [0.3], lambda body: body.x(1), qubits=2), 0b10),
        (defined("rz", [0.3], lambda body: body.x(0)), 0b01),
        (defined("measure", [], lambda body: body.x(0)), 0b01),
        (defined("barrier", [], lambda body: body.x([0, 1]), qubits=2), 0b11),
        (defined("x", [], lambda body: body.rz(1, 0)), 0b00),
    ],
)
def test_a_gate_that_borrows_a_name_is_what_its_definition_says(operation, outcome):
    assert Simulator().probabilities([measured(operation)])[0][outcome] == approx(1)
    assert run_twirled(StatevectorSampler(), measured(operation), 8)[0].counts == {f"{outcome:02b}": 8}


@pytest.mark.parametrize(
    "circuit, message",
    [
        (measured(Gate("rz", 2, [0.3])), "only a name"),
        (measured(Instruction("rz", 1, 0, [None])), "only a name"),
        (measured(Instruction("delay", 1, 0, [5])), "only a name"),
        (measured(Instruction("measure", 2, 0, [])), "only a name"),
        (measured(defined("x", [], lambda body: body.h(0))), "transpiled to"),
        (measured(defined("g", [], lambda body: body.rz(np.nan, 0))), "finite"),
        (QuantumCircuit(2, 2), "measurements"),
        ("a circuit", "Qiskit circuit"),
    ],
)
def test_what_cannot_be_simulated_is_refused(circuit, message):
    with refuses(message):
        Simulator().probabilities([circuit])


@pytest.mark.parametrize("terms", [["X", "Z"], ["XX", "ZI", "IY"], ["XXI", "IZZ", "YII"]])
def test_an_evolution_is_exact_as_the_sampler_makes_it(terms):
    width = len(terms[0])
    inner = QuantumCircuit(width)
    inner.append(PauliEvolutionGate(SparsePauliOp(terms), 1), range(width))
    outer, label = QuantumCircuit(width), "I" * (width - 1) + "Z"
    outer.append(inner.to_gate(), range(width))
    expected = Statevector(inner).expectation_value(SparsePauliOp(label)).real
    assert estimate(outer, label, mitigation="readout").evs == approx(expected, abs=0.03)


def test_a_wide_evolution_is_read_only_if_one_step_is_exact():
    circuit = QuantumCircuit(8)
    circuit.append(PauliEvolutionGate(SparsePauliOp(["X" * 8, "ZZIIIIII"]), 0.3), range(8))
    assert Operator(to_qiskit(read_circuit(circuit))).equiv(Operator(circuit))
    circuit.append(PauliEvolutionGate(SparsePauliOp(["X" * 8, "ZIIIIIII"]), 0.3), range(8))
    with refuses("only approximate"):
        estimate(circuit, "Z" * 8)


def ghz(width):
    circuit = QuantumCircuit(width)
    circuit.h(0)
    circuit.cx(range(width - 1), range(1, width))
    return circuit


@pytest.mark.parametrize("form", [dict, lambda terms: SparsePauliOp.from_list(list(terms.items()))])
def test_small_weights_are_kept(form):
    found = estimate(ghz(2), [form({"ZZ": 2e-8, "XX": 9e-9}), form({"ZI": 0, "II": 1e-30})])
    assert found.evs == approx([2.9e-8, 1e-30], rel=0.02, abs=0)


@pytest.mark.parametrize("weight", [1e200, 1e-200])
def test_a_weight_whose_square_is_no_float_is_refused(weight):
    with refuses("other units"):
        estimate(ghz(2), {"ZZ": weight})


def test_a_projector_on_twelve_qubits():
    found = estimate(ghz(12), SparseObservable("0" * 12), shots=8000)
    assert found.evs == approx(0.5, abs=0.04) and found.stds < 0.04
    with refuses("r.probability"):
        estimate(ghz(60), "0" * 60)
    with refuses("r.probability"):
        mitigate({"0" * 60: 1}, None, "raw").expectation(SparseObservable("0" * 60))


BRAKET = """OPENQASM 3.0;
bit[2] b;
qubit[3] q;
v q[2];
cnot q[2], q[0];
phaseshift(0.3) q[0];
ctrl @ prx(0.1, (0.2)) q[0], q[1];
#pragma braket noise bit_flip(0.1) q[0]
b[0] = measure q[2];
b[1] = measure q[0];"""
VERBATIM = """OPENQASM 3.0;
bit[2] b;
#pragma braket verbatim
box{
cz $0, $2;
}
b[0] = measure $2;
b[1] = measure $0;"""
QUANTINUUM = """OPENQASM 2.0;
include "hqslib1.inc";
qreg q[3];
creg c[2];
U1q(0.1*pi,0.2*pi) q[0];
RZZ(0.3*pi) q[0],q[2];
measure q[0] -> c[1];
measure q[2] -> c[0];
if(c[0]==1) x q[1];"""
CIRQ = """// Generated from Cirq v1.7.0
OPENQASM 2.0;
include "qelib1.inc";
// Qubits: [q(0), q(1), q(2)]
qreg q[3];
creg m_r[2];
u3(pi*0.1,0,pi*0.2) q[1];
measure q[2] -> m_r[0];
measure q[0] -> m_r[1];"""


@pytest.mark.parametrize("text", [BRAKET, VERBATIM, QUANTINUUM, CIRQ])
def test_any_sdks_measurements_give_the_qubits(text):
    counts = {"00": 60, "01": 500, "10": 300, "11": 140}
    assert mitigate(counts, UNEQUAL, circuit=text) == mitigate(counts, UNEQUAL, qubits=[2, 0])


def test_gates_that_were_not_read_are_not_corrected():
    with pytest.warns(QemWarning, match="only the measurements are read"):
        r = mitigate({"01": 50, "10": 50}, circuit=BRAKET, device=Device.snapshot("manila"))
    assert r.question == "prepared"


def nested(version, levels):
    header = (
        'OPENQASM 2.0; include "qelib1.inc";' if version == 2 else 'OPENQASM 3.0; include "stdgates.inc";'
    )
    gates = "".join(f"gate g{level + 1} a {{ g{level} a; g{level} a; }}" for level in range(levels))
    return (
        f"{header} gate g0 a {{ x a; }} {gates} qreg q[1]; creg c[1]; g{levels} q[0]; measure q[0] -> c[0];"
    )


@pytest.mark.parametrize(
    "text, message",
    [
        (CIRQ.replace("q(2)", "q(7)"), "renumbered"),
        (QUANTINUUM + "c[1] = c[0];", "which qubit a bit holds"),
        (BRAKET[:-3], "cut short"),
        (BRAKET.replace("q[0];", "q[5];"), "'q[5]'"),
        (CIRQ + "x q[99999999999999999999999];", "plain number"),
        ("OPENQASM 2.99999999999999999999999; qreg q[1];", "2 or 3"),
        (nested(2, 14), "Too many gates inside"),
        (nested(3, 60), "Too many gates inside"),
        ("OPENQASM 2.0; qreg q[9000]; " + "U(0,0,0) q;" * 1000, "Too many steps"),
    ],
    ids=range(9),
)
def test_text_that_is_unclear_or_too_large_is_refused(text, message):
    with refuses(message):
        mitigate({"00": 1}, UNEQUAL, circuit=text)


def test_a_gate_with_many_controls_is_not_built():
    text = 'OPENQASM 3.0; include "stdgates.inc"; qubit[41] q; bit c; pow(0.5) @ ctrl(40) @ x '
    assert measured_qubits(
        parse_qasm(text + ", ".join(f"q[{k}]" for k in range(41)) + "; c = measure q[7];")
    ) == (7,)


def test_threads_read_alike_and_leave_the_streams_alone(capsys):
    def read(text):
        try:
            return measured_qubits(parse_qasm(text))
        except QemError:
            return None

    before = sys.stderr
    with ThreadPoolExecutor(8) as pool:
        found = list(pool.map(read, [nested(3, 2), "OPENQASM 3.0; ` qubit q;"] * 40))
    assert found == [(0,), None] * 40 and sys.stderr is before and capsys.readouterr().err == ""


def too_large():
    looping, angle = QuantumCircuit(2, 1), Parameter("angle")
    with looping.for_loop(range(10**9)):
        looping.cx(0, 1)
    looping.measure(0, 0)
    inside = QuantumCircuit(2, 1)
    with inside.for_loop(range(10**5)), inside.for_loop(range(10**5), angle):
        inside.rz(angle, 0)
    inside.measure(0, 0)
    return [looping, qasm2.loads(nested(2, 40)), inside]


@pytest.mark.parametrize("circuit", too_large()[:2], ids=["loop", "gates"])
def test_a_circuit_that_stands_for_too_many_steps_is_refused_everywhere(circuit):
    for call in [
        lambda: Simulator().probabilities([circuit]),
        lambda: run_twirled(StatevectorSampler(), circuit),
        lambda: learn_noise(StatevectorSampler(), circuit),
        lambda: estimate(circuit, "Z" * circuit.num_qubits),
    ]:
        with refuses("Too many"):
            call()


def test_other_sizes_are_refused_too():
    with refuses("Too many"):
        read_circuit(too_large()[2])
    with refuses("at most 100"):
        MitigatedEstimator(StatevectorSampler(), mitigation="zne", scales=(1, 10**7))
    circuit = QuantumCircuit(1)
    circuit.rx(Parameter("angle"), 0)
    with refuses("Too many points"):
        Simulator().sweep(circuit.measure_all(inplace=False)).probabilities(np.broadcast_to(0.1, (10**8, 1)))


@pytest.mark.parametrize("writer", [qasm2, qasm3])
def test_a_scheduled_circuit_as_text_is_the_circuit_itself(writer):
    circuit = transpile(
        ghz(3).measure_all(inplace=False), FakeManilaV2(), scheduling_method="alap", seed_transpiler=0
    )
    counts, device = {"000": 450, "111": 430, "001": 60, "110": 60}, Device.snapshot("manila")
    expected = mitigate(counts, circuit=circuit, device=device)
    assert (
        expected.question == "ideal"
        and mitigate(counts, circuit=writer.dumps(circuit), device=device) == expected
    )


def steered(condition):
    "The second bit copies the first as it was read, and a third is read apart."
    circuit = QuantumCircuit(3)
    circuit.add_register(first := ClassicalRegister(1, "first"), ClassicalRegister(2, "rest"))
    circuit.measure([0, 2], [0, 2])
    with circuit.if_test(condition(first)):
        circuit.x(1)
    circuit.measure(1, 1)
    return circuit


@pytest.mark.parametrize(
    "condition", [lambda bits: (bits[0], 1), lambda bits: (bits, 1), lambda bits: expr.equal(bits, 1)]
)
def test_a_bit_that_steered_a_gate_is_left_as_it_was_read(condition):
    assert [each.steers for each in readings(steered(condition))] == [True, False, False]
    with pytest.warns(QemWarning, match=r"bits \[0\] steer"):
        r = mitigate({"000": 7920, "011": 1980, "100": 80, "111": 20}, UNEQUAL, circuit=steered(condition))
    assert r.quasi_probabilities["000"] == approx(0.8) and r.quasi_probabilities["011"] == approx(0.2)
