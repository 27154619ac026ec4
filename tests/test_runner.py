"The runner against a stand-in for IBM's service, which can fail at each step. Nothing leaves this process."

import traceback
from types import SimpleNamespace

import pytest
from qiskit import QuantumCircuit
from qiskit.primitives import StatevectorSampler
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_ibm_runtime.exceptions import IBMRuntimeError, RuntimeInvalidStateError, RuntimeJobFailureError

from qem_nb import QemError, calibrate, mitigate
from qem_nb.core.errors import refuses
from qem_nb.hardware import backends, runner
from qem_nb.hardware.batching import JobLimits

TOKEN = "not-a-real-token"
STATE_AFTER = {RuntimeJobFailureError: "ERROR", RuntimeInvalidStateError: "CANCELLED"}


class Service:
    def __init__(self):
        self.received = []
        self.events = []
        self.faults = {}  # (step, job number) -> the error to raise there, once

    def fault(self, step, index):
        if error := self.faults.pop((step, index), None):
            raise error

    def active_account(self):
        return {"token": TOKEN}

    def job(self, job_id):
        self.fault("look up", int(job_id))
        return self.received[int(job_id)]

    def jobs(self, job_tags):
        return [job for job in self.received if job.tags == job_tags]

    def sampler(self, mode):
        options = SimpleNamespace(environment=SimpleNamespace())

        def run(circuits, shots):
            index = len(self.received)
            self.fault("before submit", index)
            self.events.append("submit")
            job = SimpleNamespace(tags=options.environment.job_tags, job_id=lambda: str(index), state="DONE")
            job.status = lambda: job.state

            def result():
                self.events.append("wait")
                error = self.faults.get(("result", index))
                job.state = STATE_AFTER.get(type(error), "DONE")
                self.fault("result", index)
                return StatevectorSampler().run(circuits, shots=shots).result()

            job.result = result
            self.received.append(job)
            self.fault("after submit", index)
            return job

        return SimpleNamespace(options=options, run=run)


@pytest.fixture
def service(monkeypatch, tmp_path):
    service = Service()
    backend = GenericBackendV2(3, seed=0)
    backend.service = service
    monkeypatch.setattr(runner, "SamplerV2", service.sampler)
    service.runner = lambda: runner.Runner(
        backend, tmp_path, announce=service.events.append, limits=JobLimits(executions=10)
    )
    return service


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
    assert service.runner().run(circuits(), 10) == EXPECTED and len(service.received) == 3


def test_a_failed_look_up_submits_nothing(service):
    service.faults = {("before submit", 1): KeyboardInterrupt(), ("look up", 0): IBMRuntimeError("timed out")}
    with pytest.raises(KeyboardInterrupt):
        service.runner().run(circuits(), 10)
    with refuses("nothing was submitted"):
        service.runner().run(circuits(), 10)
    assert len(service.received) == 1


@pytest.mark.parametrize(
    "error, state", [(RuntimeJobFailureError("bad"), "ERROR"), (RuntimeInvalidStateError("no"), "CANCELLED")]
)
def test_only_a_failed_job_is_submitted_again(service, error, state):
    service.faults["result", 0] = error
    with refuses("1 of 3 jobs", f"Job 0 ended as {state}"):
        service.runner().run(circuits(), 10)
    assert service.runner().run(circuits(), 10) == EXPECTED and len(service.received) == 4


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
    assert len(service.received) == 2 and cal.qubits == (2, 0) and cal.shots == 5 and cal.time
    for _ in range(2):
        calibrate(service.runner(), [2, 0], shots=5, name="monday")
    assert len(service.received) == 3


def test_mistakes_cost_nothing(service):
    untranspiled = QuantumCircuit(3, 1)
    untranspiled.h(0)
    with refuses("no h", "circuit 3"):
        service.runner().run([*circuits(), untranspiled], 10)
    with refuses("11 executions"):
        service.runner().run(circuits(), 11)
    assert not service.received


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
