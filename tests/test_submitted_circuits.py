"Circuits as people submit them: scheduled, decoupled, twirled, fractional, boxed and measured half-way."

import json
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, generate_preset_pass_manager
from qiskit.circuit import Parameter, pauli_twirl_2q_gates
from qiskit.circuit.library import XGate
from qiskit.quantum_info import Statevector
from qiskit.transpiler import PassManager
from qiskit.transpiler.passes import ALAPScheduleAnalysis, PadDynamicalDecoupling
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.circuit import MidCircuitMeasure
from qiskit_ibm_runtime.circuit.library.mid_circuit_measure import MeasureReset

from qem_nb import Calibration, Device, QemWarning, mitigate
from qem_nb.circuits.programs import as_program
from qem_nb.core.metrics import tvd
from qem_nb.hardware.backends import aer_noise, as_backend
from qem_nb.noise.placement import best_line
from qem_nb.sim.noisy import Simulator
from qem_nb.sim.transfer import HiddenErrors
from qem_nb.studies.benchmarks.density_peers import on_aer
from qem_nb.testing import refuses


def lopsided(microseconds=20):
    circuit = QuantumCircuit(3)
    circuit.ry(1.0, 0)
    circuit.cx(0, 1)
    circuit.delay(microseconds, 1, "us")
    circuit.cx(1, 2)
    circuit.h(0)
    circuit.x(2)
    return circuit.measure_all(inplace=False)


def error_left(circuit, device):
    noisy, ideal = (Simulator(each).probabilities([circuit], readout=False)[0] for each in (device, None))
    return tvd(noisy, ideal)


@pytest.mark.filterwarnings("ignore:.*assumed frequency")
@pytest.mark.parametrize("name", ["sherbrooke", "torino"])
def test_scheduled_decoupled_and_twirled_circuits_agree_with_aer(name):
    backend = as_backend(f"fake_{name}")
    device, target = Device.from_backend(backend), backend.target
    assert device.dt == approx(backend.dt) == Device.snapshot(name).dt
    line = best_line(device, 3)
    plain = generate_preset_pass_manager(1, backend, initial_layout=line).run(lopsided())
    schedule = generate_preset_pass_manager(0, backend, scheduling_method="alap").scheduling
    padding = PadDynamicalDecoupling(target=target, dd_sequence=[XGate()] * 2, skip_reset_qubits=False)
    circuits = [
        schedule.run(plain),
        schedule.run(pauli_twirl_2q_gates(plain, seed=1, target=target)),
        PassManager([ALAPScheduleAnalysis(target=target), padding]).run(schedule.run(plain)),
    ]
    for circuit in circuits:
        assert circuit.count_ops()["delay"] > 100 and as_program(circuit, dt=device.dt).qubits() == sorted(
            line
        )
        used = {circuit.qubits[qubit] for qubit in line}
        without_padding = circuit.copy()
        without_padding.data = [each for each in circuit.data if used.issuperset(each.qubits)]
        (ours,) = Simulator(device).probabilities([circuit], readout=False)
        assert ours == approx(on_aer([without_padding], backend)()[0], abs=1e-6)

    scheduled = schedule.run(generate_preset_pass_manager(1, backend, initial_layout=line).run(lopsided(0)))
    (counts,) = Simulator(device).sample([scheduled], 20_000, np.random.default_rng(0))
    with pytest.warns(QemWarning, match="in its delays"):
        assert mitigate(counts, device.calibration, circuit=circuits[0], device=device).question == "prepared"
    (ideal,) = Simulator().probabilities([scheduled])
    r = mitigate(counts, device.calibration, circuit=scheduled, device=device)
    impossible = ideal < 1e-9
    assert r.question == "ideal"
    assert (
        r.probabilities.to_vector()[impossible].sum()
        < 0.002
        < 0.01
        < counts.to_vector()[impossible].sum() / 20_000
    )


def test_idle_time_counts_once_a_qubit_has_left_zero():
    device, circuit = Device.snapshot("manila"), QuantumCircuit(5, 1)
    circuit.delay(900_000, 3)
    circuit.x(3)
    circuit.delay(90_000, 3)
    circuit.measure(3, 0)
    seconds = 90_000 * 2 / 9 * 1e-9
    assert error_left(circuit, device) == approx(1 - np.exp(-seconds / device.t1[3]), abs=2e-3)
    with refuses("in dt", "dt="):
        error_left(circuit, replace(device, dt=None))


def fractional(a, b, c):
    circuit = QuantumCircuit(max(a, b, c) + 1)
    circuit.rx(0.9, a)
    circuit.rx(2.0, b)
    circuit.rzz(0.7, a, b)
    circuit.rz(0.4, b)
    circuit.sx([b, c])
    circuit.rzz(1.2, c, b)
    circuit.cz(a, b)
    circuit.rx(-0.6, [a, b, c])
    return circuit


def test_fractional_gates_and_resets_agree_with_aer():
    device = Device.snapshot("fez")
    a, b, c = best_line(device, 3)
    circuit = fractional(a, b, c)
    circuit.reset(a)
    circuit.sx(a)
    circuit.rzz(0.3, a, b)
    circuit.rx(0.5, b)
    circuit.add_register(ClassicalRegister(3))
    circuit.measure([c, a, b], range(3))
    (ours,) = Simulator(device).probabilities([circuit], readout=False)
    assert ours == approx(on_aer([circuit], as_backend("fake_fez"))()[0], abs=1e-7)
    assert tvd(ours, Simulator().probabilities([circuit])[0]) > 1e-3
    with refuses("no gate", "Transpile"):
        Simulator(Device.snapshot("manila")).probabilities([fractional(0, 1, 2).measure_all(inplace=False)])


def test_perfect_fractional_gates_are_qiskits():
    circuit = fractional(2, 0, 1)
    (ours,) = Simulator().probabilities([circuit.measure_all(inplace=False)])
    assert ours == approx(Statevector(circuit).probabilities())


def measured_half_way():
    circuit = QuantumCircuit(QuantumRegister(5), ClassicalRegister(2, "early"), ClassicalRegister(2, "late"))
    circuit.sx([0, 2])
    circuit.rz(0.8, 0)
    circuit.sx(0)
    circuit.measure(2, 1)  # overwritten below, but it still collapses the qubit
    circuit.sx(2)
    circuit.cx(0, 1)
    circuit.measure(0, 3)
    circuit.reset(0)
    circuit.cx(2, 1)
    circuit.measure(1, 1)
    circuit.cx(1, 0)
    circuit.x(1)
    circuit.delay(40_000, 1)
    circuit.measure([0, 1], [2, 0])
    return circuit


def test_mid_circuit_measurements_agree_with_aer():
    backend, device, circuit = as_backend("fake_manila"), Device.snapshot("manila"), measured_half_way()
    aer = AerSimulator(noise_model=aer_noise(backend, [circuit]), seed_simulator=0)
    counts = aer.run(circuit, shots=5000).result().get_counts()
    theirs = {key.replace(" ", ""): count for key, count in counts.items()}
    (ours,) = Simulator(device).probabilities([circuit])
    assert ours.sum() == approx(1) and tvd(ours, theirs) < 0.02 < tvd(
        Simulator().probabilities([circuit])[0], theirs
    )
    hidden = Simulator(device, HiddenErrors(over_rotation=0.05))
    (sampled,) = hidden.sample([circuit], 5000, np.random.default_rng(0), "aer")
    assert tvd(sampled, hidden.probabilities([circuit])[0]) < 0.03

    late = Simulator(device).probabilities([as_program(circuit, "late", device.dt)])[0]
    assert late == approx(ours.reshape(4, 4).sum(axis=1))
    circuit.data = [each for each in circuit.data if each.name != "delay"]
    (theirs,) = Simulator(device).sample([circuit], 20_000, np.random.default_rng(0), "aer")
    r = mitigate(theirs, device.calibration, circuit=circuit, device=device)
    (ideal,) = Simulator().probabilities([circuit])
    assert r.question == "ideal" and tvd(r.probabilities.to_vector(), ideal) < tvd(theirs, ideal)


@pytest.mark.parametrize("seed", range(12))
def test_random_mid_circuit_measurements_equal_deferred_ones(seed):
    rng = np.random.default_rng(seed)
    circuit, deferred = QuantumCircuit(3, 3), QuantumCircuit(3)
    copy_of_bit = {}
    for name in [*rng.choice(["rx", "rx", "rzz", "cx", "measure", "reset"], 14), "measure"]:
        a, b, bit = *rng.permutation(3)[:2].tolist(), int(rng.integers(3))
        if name in ("measure", "reset"):
            deferred.add_register(QuantumRegister(1))
            fresh = deferred.num_qubits - 1
        if name == "measure":
            circuit.measure(a, bit)
            deferred.cx(a, fresh)
            copy_of_bit[bit] = fresh
        elif name == "reset":
            circuit.reset(a)
            deferred.swap(a, fresh)
        else:
            arguments = {"rx": (rng.normal(), a), "rzz": (rng.normal(), a, b), "cx": (a, b)}[name]
            for each in (circuit, deferred):
                getattr(each, name)(*arguments)
    (ours,) = Simulator().probabilities([circuit])
    never_written = tuple(2 - bit for bit in range(3) if bit not in copy_of_bit)
    expected = Statevector(deferred).probabilities([copy_of_bit[bit] for bit in sorted(copy_of_bit)])
    assert ours.reshape(2, 2, 2).sum(axis=never_written).ravel() == approx(expected)


def test_boxes_and_loops_are_written_out():
    device, turn = Device.snapshot("manila"), Parameter("turn")
    body = QuantumCircuit(2)
    body.rz(0.3 * turn, 0)
    body.sx(0)
    body.cx(0, 1)
    nested, flat = QuantumCircuit(5, 2), QuantumCircuit(5, 2)
    nested.for_loop(range(3), turn, body, [4, 3], [])
    with nested.box(), nested.box():
        nested.append(MeasureReset(), [4], [0])
        nested.measure(4, 1)
    for value in range(3):
        flat.compose(body.assign_parameters([value]), [4, 3], inplace=True)
    flat.measure(4, 0)
    flat.reset(4)
    flat.measure(4, 1)
    first, second = Simulator(device).probabilities([nested, flat], readout=False)
    assert first == approx(second) and first[1] > 0.05 and first[2:].sum() == approx(0)


def test_a_device_compiles_resets_and_boxes():
    device, circuit = Device.snapshot("lima"), QuantumCircuit(2)
    circuit.x(0)
    with circuit.box():
        circuit.cx(0, 1)
        circuit.reset(0)
    circuit.delay(160, 1)
    compiled = device.transpile(circuit.measure_all(inplace=False), [3, 4])
    program = as_program(compiled, dt=device.dt)
    assert program.gate_keys() == [("x", (3,)), ("cx", (3, 4)), ("reset", (3,)), ("delay", (4,))]
    assert program.angles[-1] == approx(160 * device.dt)
    assert Simulator().probabilities([compiled])[0][0b10] == approx(1)


def test_feed_forward_is_named():
    circuit = QuantumCircuit(1, 1)
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)):
        circuit.x(0)
    with refuses("feed-forward"):
        Simulator().probabilities([circuit])


def read_twice():
    circuit = QuantumCircuit(1, 2)
    circuit.append(MidCircuitMeasure(), [0], [0])
    circuit.x(0)
    circuit.measure(0, 1)
    return circuit


@pytest.mark.filterwarnings("ignore:.*gate errors were not used")
def test_measure_2_has_its_own_rates(tmp_path):
    device, circuit = Device.snapshot("pittsburgh"), read_twice()
    (noisy,) = Simulator(device.scaled(gates=0)).probabilities([circuit])
    assert noisy[[0b01, 0b11]].sum() == approx(0.062, abs=1e-4) and noisy[:2].sum() == approx(device.e1[0])
    assert (device.e0[0] + device.e1[0]) / 2 == approx(0.009, abs=1e-4)

    device.calibration.save(tmp_path / "cal.json")
    assert json.loads((tmp_path / "cal.json").read_text())["version"] == 2
    own = Calibration.from_rates(device.e0[:1], device.e1[:1], shots=4000)
    for cal, given in [
        (Calibration.load(tmp_path / "cal.json"), None),
        (device.calibration.update(own), None),
        (own, device),
    ]:
        r = mitigate(noisy, cal, "inverse", shots=10**6, circuit=circuit, device=given)
        assert r["10"] == approx(1, abs=1e-5) and r.expectation("ZZ").value == approx(-1, abs=1e-5)
    with refuses("measure_2 on qubit 0"):
        mitigate(noisy, own, "inverse", shots=10**6, circuit=circuit)


def test_a_twirled_box_has_equal_rates():
    from samplomatic import Twirl

    circuit = QuantumCircuit(2, 2)
    with circuit.box([Twirl()]):
        circuit.measure(1, 0)
    circuit.measure(0, 1)
    cal = Calibration.from_rates([0.0, 0.01], [0.2, 0.09])
    r = mitigate({"11": 760, "10": 40, "01": 190, "00": 10}, cal, "inverse", circuit=circuit)
    assert r["11"] == approx(1)
