"The runner against a stand-in for IBM's servers, which can fail at each step. Nothing leaves this process."

import contextlib
import json
import traceback
from types import SimpleNamespace

import numpy as np
import pytest
from ibm_service import TOKEN, Client, connect
from pytest import approx
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, transpile
from qiskit.circuit import Parameter
from qiskit.primitives import StatevectorSampler
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, depolarizing_error
from qiskit_ibm_runtime import Batch, RuntimeDecoder
from qiskit_ibm_runtime.circuit import MidCircuitMeasure
from qiskit_ibm_runtime.exceptions import IBMRuntimeError

from qem_nb import Calibration, QemError, calibrate, mitigate
from qem_nb.circuits.reading import read_circuit
from qem_nb.hardware import backends, runner
from qem_nb.hardware.batching import JobLimits
from qem_nb.hardware.calls import call_on
from qem_nb.hardware.twirling import Copies, run_twirled
from qem_nb.testing import refuses


@pytest.fixture
def service(tmp_path):
    client = Client("lima")
    client.runner = lambda: runner.Runner(
        connect(client), tmp_path, announce=client.events.append, limits=JobLimits(executions=10)
    )
    return client


def circuits():
    made = [QuantumCircuit(3, 3) for _ in range(3)]
    for qubit, circuit in enumerate(made):
        circuit.x(qubit)
        circuit.measure(range(3), range(3))
    return made


EXPECTED = [{"001": 10}, {"010": 10}, {"100": 10}]


def test_it_announces_then_submits_all_before_waiting_and_keeps_raw_results(service, tmp_path):
    assert service.runner().run(circuits(), 10) == EXPECTED
    assert "3 circuits of 10 shots (30 in all)" in service.events[0]
    assert service.events[1:] == ["submit"] * 3 + ["wait"] * 3
    (raw,) = tmp_path.glob("*/result-2.json")
    assert mitigate(raw, None, "raw") == {"100": 1}


@pytest.mark.parametrize("step", ["before submit", "after submit", "result"])
@pytest.mark.parametrize("error", [KeyboardInterrupt(), IBMRuntimeError("connection lost")])
def test_a_restart_never_pays_twice(service, step, error):
    service.faults[step, 1] = error
    with pytest.raises((KeyboardInterrupt, QemError)):
        service.runner().run(circuits(), 10)
    assert service.runner().run(circuits(), 10) == EXPECTED and len(service.jobs) == 3


def test_a_failed_look_up_submits_nothing(service):
    service.faults = {("before submit", 1): KeyboardInterrupt(), ("look up", 0): IBMRuntimeError("timed out")}
    with pytest.raises(KeyboardInterrupt):
        service.runner().run(circuits(), 10)
    with refuses("nothing was submitted"):
        service.runner().run(circuits(), 10)
    assert len(service.jobs) == 1


@pytest.mark.parametrize("ending, state", [("Failed", "ERROR"), ("Cancelled", "CANCELLED")])
def test_only_a_failed_job_is_submitted_again(service, ending, state):
    service.endings[0] = ending
    with refuses("1 of 3 jobs", f"Job 0 ended as {state}"):
        service.runner().run(circuits(), 10)
    assert service.runner().run(circuits(), 10) == EXPECTED and len(service.jobs) == 4


@pytest.mark.parametrize("step", ["before submit", "result"])
def test_the_token_appears_nowhere(service, tmp_path, step):
    service.faults[step, 0] = IBMRuntimeError(f"401 for bearer {TOKEN}")
    with pytest.raises(QemError, match="401") as caught:
        service.runner().run(circuits(), 10)
    written = [path.read_text() for path in tmp_path.rglob("*") if path.is_file()]
    assert TOKEN not in "".join([*traceback.format_exception(caught.value), *service.events, *written])


def test_calibrating_again_measures_again_unless_named(service):
    for _ in range(2):
        cal = calibrate(service.runner(), [2, 0], shots=5)
    assert len(service.jobs) == 2 and cal.qubits == (2, 0) and cal.shots == 5 and cal.time
    for _ in range(2):
        calibrate(service.runner(), [2, 0], shots=5, name="monday")
    assert len(service.jobs) == 3


def test_mistakes_cost_nothing(service):
    untranspiled = QuantumCircuit(3, 1)
    untranspiled.h(0)
    untranspiled.measure(0, 0)
    with refuses("no h", "circuit 3"):
        service.runner().run([*circuits(), untranspiled], 10)
    with refuses("11 executions"):
        service.runner().run(circuits(), 11)
    assert not service.jobs


def test_a_real_name_goes_to_the_saved_account(monkeypatch):
    account = SimpleNamespace(backend=lambda name: f"back end {name}", active_account=dict)
    monkeypatch.setattr(backends, "QiskitRuntimeService", lambda: account)
    assert backends.as_backend("ibm_example") == "back end ibm_example"


def test_local_mode_gives_each_circuit_its_own_randomness(tmp_path):
    coin = QuantumCircuit(5, 1)
    coin.sx(0)
    coin.measure(0, 0)
    first, again = (runner.Runner(folder=tmp_path, seed=1).run([coin] * 3, 2000) for _ in range(2))
    assert first == again and len({counts["0"] for counts in first}) == 3


def transpiled_on(service, layout):
    angle = Parameter("angle")
    circuit = QuantumCircuit(2)
    circuit.rx(angle, 0)
    compiled = transpile(circuit.measure_all(inplace=False), service.runner().backend, initial_layout=layout)
    return [compiled.assign_parameters([np.pi])]


@pytest.mark.parametrize("cut_off", [None, "after submit", "result"])
def test_a_named_run_transpiled_afresh_stops_and_says_how_to_collect(service, tmp_path, cut_off):
    service.faults[cut_off, 0] = KeyboardInterrupt()
    with contextlib.suppress(KeyboardInterrupt):
        service.runner().run(transpiled_on(service, [0, 1]), 10, "bell")
    with refuses("'bell'", "transpiled afresh", "circuits.json"):
        service.runner().run(transpiled_on(service, [2, 1]), 10, "bell")
    (saved,) = tmp_path.glob("*/circuits.json")
    with saved.open() as file:
        assert service.runner().run(json.load(file, cls=RuntimeDecoder), 10, "bell") == [{"01": 10}]
    assert len(service.jobs) == 1


@pytest.mark.parametrize(
    "faults, endings", [({("before submit", 0): IBMRuntimeError("no")}, {}), ({}, {0: "Failed"})]
)
def test_a_name_that_bought_nothing_takes_other_circuits(service, faults, endings):
    service.faults, service.endings = faults, endings
    with refuses("running again"):
        service.runner().run(transpiled_on(service, [0, 1]), 10, "bell")
    assert service.runner().run(transpiled_on(service, [2, 1]), 10, "bell") == [{"01": 10}]


def test_an_unnamed_run_transpiled_afresh_is_announced(service):
    service.faults["result", 0] = KeyboardInterrupt()
    with pytest.raises(KeyboardInterrupt):
        service.runner().run(transpiled_on(service, [0, 1]), 10)
    service.events.clear()
    service.runner().run(transpiled_on(service, [2, 1]), 10)
    assert "An unfinished run" in service.events[0] and service.events[2] == "submit"


def test_one_name_serves_calibrations_and_circuits(service):
    for qubits in ([0, 1, 2], [2, 1, 0]):
        calibrate(service.runner(), qubits, shots=5, name="monday")
    assert service.runner().run(circuits()[:2], 5, "monday") == [{"001": 5}, {"010": 5}]


def test_other_limits_collect_the_same_jobs(service, tmp_path):
    service.faults["before submit", 1] = KeyboardInterrupt()
    with pytest.raises(KeyboardInterrupt):
        service.runner().run(circuits(), 10, "three")
    assert runner.Runner(service.runner().backend, tmp_path).run(circuits(), 10, "three") == EXPECTED
    assert len(service.jobs) == 3


def test_jobs_go_into_a_batch(service, tmp_path):
    batch = Batch(service.runner().backend)
    assert (
        runner.Runner(batch, tmp_path).run(circuits(), 10) == EXPECTED and service.jobs[0].batch == "a-batch"
    )


def test_a_named_twirled_run_that_was_stored_as_copies_is_found(service, tmp_path):
    copies = Copies.within([read_circuit(circuits()[1])], [8], 4)
    sent = copies.submit(call_on(StatevectorSampler(), list), np.random.default_rng(0)).submission.pubs[0]
    service.runner().run_for("twirled", list(sent.parameter_values.bind_all(sent.circuit)), 2, "kept")
    (run,) = run_twirled(service.runner(), circuits()[1], 8, randomisations=4, name="kept")
    assert run.counts == {"010": 8} and len(service.jobs) == 1


def test_a_batch_of_a_fake_back_end(tmp_path):
    with Batch(backends.as_backend("fake_manila")) as batch:
        cal = calibrate(runner.Runner(batch, tmp_path, seed=0), [2])
    assert cal.e1[2] == approx(Calibration.from_backend(backends.as_backend("fake_manila")).e1[2], abs=0.02)


def test_six_million_shots_are_accepted(service, tmp_path):
    service.faults["result", 0] = KeyboardInterrupt()
    within_ibms_limits = runner.Runner(service.runner().backend, tmp_path)
    with pytest.raises(KeyboardInterrupt):
        within_ibms_limits.run(circuits()[:2], 6_000_000)
    assert len(service.jobs) == 2
    with refuses("10,000,001 executions"):
        within_ibms_limits.run(circuits(), 10_000_001)


def test_several_registers_are_joined(service):
    circuit = QuantumCircuit(QuantumRegister(3), ClassicalRegister(2, "z"), ClassicalRegister(1, "a"))
    circuit.x(2)
    circuit.measure([2, 1, 0], [0, 1, 2])
    assert service.runner().run([circuit], 10) == [{"001": 10}]


@pytest.mark.parametrize("noisy_gate", [None, "cx"])
def test_calibrate_on_aer_with_readout_noise(tmp_path, noisy_gate):
    noise = NoiseModel()
    noise.add_readout_error(ReadoutError([[0.99, 0.01], [0.09, 0.91]]), [1])
    if noisy_gate:
        noise.add_all_qubit_quantum_error(depolarizing_error(0.1, 2), noisy_gate)
    on_aer = runner.Runner(AerSimulator(noise_model=noise), tmp_path, seed=0)
    assert np.ravel(calibrate(on_aer, [1, 0]).rates([1, 0])) == approx([0.01, 0, 0.09, 0], abs=0.012)
    with refuses("no x") if noisy_gate else contextlib.nullcontext():
        assert on_aer.run(circuits()[:1], 10)[0].marginal([0]) == {"1": 10}


@pytest.mark.filterwarnings("ignore:.*feed-forward")
def test_measure_2_runs_with_its_own_rates(tmp_path):
    circuit = QuantumCircuit(1, 2)
    circuit.append(MidCircuitMeasure(), [0], [0])
    with circuit.if_test((0, 1)):
        circuit.id(0)
    circuit.measure(0, 1)
    heron = runner.Runner("fake_pittsburgh", tmp_path, seed=0)
    (counts,) = heron.run([circuit], 4000)
    reported = Calibration.from_backend(heron.backend)
    assert counts.marginal([0])["1"] / 4000 == approx(0.062, abs=0.012)
    assert counts.marginal([1])["1"] / 4000 == approx(reported.e0[0], abs=0.005)
    measured = calibrate(heron, [0])
    assert (measured.e0[0] + measured.e1[0]) / 2 == approx(0.009, abs=0.004)
    assert mitigate(counts, measured, circuit=circuit).expectation("IZ").value == approx(1, abs=0.03)
