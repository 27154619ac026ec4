"Everything that submits, on IBM's own classes: no job is refused by the service, and no shot is lost or bought twice."

import contextlib
import socket
import time

import numpy as np
import pytest
from ibm_service import MOST_EXECUTIONS, Client, connect
from pytest import approx
from qiskit import QuantumCircuit, generate_preset_pass_manager, qasm2, qasm3
from qiskit.circuit import Gate, Parameter
from qiskit.primitives import BackendSamplerV2, StatevectorSampler
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime import SamplerV2
from qiskit_ibm_runtime.api.exceptions import RequestsApiError
from qiskit_ibm_runtime.exceptions import IBMError, RuntimeJobFailureError
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qem_nb import Calibration, QemError, calibrate, learn_noise
from qem_nb.circuits.qasm import parse_qasm
from qem_nb.hardware.batching import JobLimits
from qem_nb.hardware.runner import Runner
from qem_nb.hardware.twirling import run_twirled
from qem_nb.integrations.estimator import MitigatedEstimator
from qem_nb.integrations.sampler import MitigatedSampler
from qem_nb.qnn.classifier import QNNClassifier
from qem_nb.testing import refuses

PERFECT = Calibration.from_rates([0] * 5, [0] * 5)
SMALL = {"shots": 6000, "randomisations": 4}


@pytest.fixture(autouse=True)
def no_sockets(monkeypatch):
    monkeypatch.setattr(socket.socket, "connect", lambda *_: pytest.fail("A socket was opened."))


@pytest.fixture
def client():
    return Client("manila")


@pytest.fixture(params=["sampler", "runner"])
def sampler_on(request, tmp_path):
    "Makes IBM's sampler or a runner for a back end."
    if request.param == "sampler":
        return SamplerV2
    return lambda backend: Runner(backend, tmp_path, announce=len)


def pair(angle=0.8, qubits=(0, 1), width=5):
    "Its ⟨Z⟩ on the second qubit is −cos(angle)."
    circuit = QuantumCircuit(width)
    circuit.sx(qubits[0])
    circuit.rz(angle, qubits[0])
    circuit.sx(qubits[0])
    circuit.cx(*qubits)
    return circuit


def measured(circuit):
    return circuit.measure_all(inplace=False)


@pytest.fixture(scope="module")
def classifier():
    rows = np.random.default_rng(0).normal(size=(24, 2)) + 6 * (np.arange(24) % 2)[:, None]
    labels = np.arange(24) % 2
    return (
        QNNClassifier(qubits=2, layers=1, shots=128, mitigator="inverse", random_state=0).fit(rows, labels),
        rows,
        labels,
    )


def users_calls(sampler, classifier):
    "Each way to spend shots, as a function that makes the call and checks its answer; and the jobs that it needs."
    estimator, wrapper = MitigatedEstimator(sampler, **SMALL, seed=None), MitigatedSampler(sampler, PERFECT)
    qnn, rows, labels = classifier

    def estimate():
        (result,) = estimator.run([(pair(), "IIIZI")]).result()
        assert result.data.evs == approx(-np.cos(0.8), abs=0.1)

    def twirl():
        assert run_twirled(sampler, measured(pair(0)), 64, randomisations=4, seed=None)[0].counts == {
            "00011": 64
        }

    def learn():
        assert learn_noise(sampler, pair(), 200, randomisations=2, seed=None).gate_errors[0, 1] < 0.01

    def measure():
        assert not np.any(calibrate(sampler, [3, 1], 50).rates([3, 1]))

    def wrap():
        results = wrapper.run([(measured(pair(0)), None, 30), (measured(pair(np.pi)), None, 20)]).result()
        assert [each.data.meas.get_counts() for each in results] == [{"00011": 30}, {"00000": 20}]

    def predict():
        manager = generate_preset_pass_manager(1, FakeManilaV2(), seed_transpiler=0)
        assert (qnn.predict(rows, sampler=sampler, pass_manager=manager) == labels).all()

    def fit():
        manager = generate_preset_pass_manager(1, FakeManilaV2(), seed_transpiler=0)
        model = QNNClassifier(
            2, 1, shots=16, mitigator="empirical-bayes", epochs=2, recalibrate=True, verbose=False
        )
        model.fit(rows[:4], labels[:4], sampler=sampler, pass_manager=manager)
        assert len(model.curves_["loss"]) == 2

    return {
        "training": (fit, 6),
        "estimator": (estimate, 3),
        "run_twirled": (twirl, 1),
        "learn_noise": (learn, 1),
        "calibrate": (measure, 1),
        "wrapper": (wrap, 2),
        "classifier": (predict, 2),
    }


CUTS = [
    *[(name, "result", 0) for name in ("run_twirled", "learn_noise", "calibrate", "wrapper", "classifier")],
    *[("estimator", "result", job) for job in range(3)],
    ("estimator", "after submit", 2),
    ("estimator", "before submit", 1),
    ("wrapper", "after submit", 1),
    ("training", "result", 5),
]


@pytest.mark.parametrize("name, step, job", CUTS)
def test_the_same_call_collects_what_ran_and_then_measures_afresh(
    client, sampler_on, classifier, name, step, job
):
    call, jobs = users_calls(sampler_on(connect(client)), classifier)[name]
    client.faults[step, job] = RequestsApiError("Connection lost.") if job % 2 else KeyboardInterrupt()
    with pytest.raises((KeyboardInterrupt, QemError, IBMError)):
        call()
    assert not client.faults
    call()
    assert len(client.jobs) == jobs
    call()
    assert len(client.jobs) > jobs


@pytest.mark.parametrize("name, step, job", CUTS)
def test_with_a_runner_a_new_process_collects_too(client, classifier, tmp_path, name, step, job):
    client.faults[step, job] = KeyboardInterrupt()
    for outcome in (pytest.raises(KeyboardInterrupt), contextlib.nullcontext()):
        call, jobs = users_calls(Runner(connect(client), tmp_path, announce=len), classifier)[name]
        with outcome:
            call()
    assert len(client.jobs) == jobs and not list(tmp_path.glob("call-*/"))


def test_a_new_process_collects_a_later_call_with_what_was_known_then(client, tmp_path):
    def estimator():
        return MitigatedEstimator(Runner(connect(client), tmp_path, announce=len), **SMALL)

    first = estimator()
    first.run([(pair(0.3), "IIIZI")]).result()
    client.faults["result", 3] = KeyboardInterrupt()
    with pytest.raises(KeyboardInterrupt):
        first.run([(pair(), "IIIZI")]).result()
    restarted = estimator()
    (result,) = restarted.run([(pair(), "IIIZI")]).result()
    assert result.data.evs == approx(-np.cos(0.8), abs=0.08)
    assert len(client.jobs) == 4 and restarted.model.pairs == [(0, 1)]


def test_other_calls_in_between_lose_neither_the_cut_off_job_nor_what_they_learned(client, sampler_on):
    estimator = MitigatedEstimator(sampler_on(connect(client)), **SMALL)
    client.faults["result", 2] = KeyboardInterrupt()
    with pytest.raises(KeyboardInterrupt):
        estimator.run([(pair(), "IIIZI")]).result()
    elsewhere = [(pair(qubits=(3, 4)), "ZIIII")]
    estimator.run(elsewhere).result()
    assert estimator.run([(pair(), "IIIZI")]).result()[0].data.evs == approx(-np.cos(0.8), abs=0.1)
    assert len(client.jobs) == 6 and estimator.plan(elsewhere).jobs == 1


def test_two_calls_at_once_are_two_jobs(client, sampler_on):
    wrapper = MitigatedSampler(sampler_on(connect(client)), PERFECT)
    jobs = [wrapper.run([measured(pair(1.5))], shots=200) for _ in range(2)]
    first, second = (job.result()[0].data.meas for job in jobs)
    assert len(client.jobs) == 2 and first != second


def test_only_a_job_that_failed_is_bought_again(client):
    sampler = SamplerV2(connect(client), options={"environment": {"job_tags": ["mine"]}})
    estimator = MitigatedEstimator(sampler, **SMALL)
    client.endings[1] = "Failed"
    with pytest.raises(RuntimeJobFailureError):
        estimator.run([(pair(), "IIIZI")])
    estimator.run([(pair(), "IIIZI")]).result()
    assert len(client.jobs) == 4
    assert sampler.options.environment.job_tags == ["mine"] and client.jobs[0].tags[0] == "mine"


def test_it_waits_for_a_service_that_takes_five_jobs_a_minute(client, tmp_path, monkeypatch):
    monkeypatch.setattr(time, "sleep", client.sleep)
    client.jobs_a_minute = 5
    client.faults["look up", 0] = RequestsApiError("429 Client Error: Too Many Requests")
    runner = Runner(connect(client), tmp_path, announce=len, limits=JobLimits(executions=20_000))
    angles = np.linspace(0, 3, 16)
    (result,) = (
        MitigatedEstimator(runner, **SMALL).run([(pair(Parameter("t")), "IIIZI", angles[:, None])]).result()
    )
    assert result.data.evs == approx(-np.cos(angles), abs=0.1)
    assert len(client.jobs) == 7 and 60 <= client.now < 120


def test_a_long_sweep_goes_as_values_in_jobs_that_ibm_takes_as_planned(client):
    estimator = MitigatedEstimator(SamplerV2(connect(client)), randomisations=8)
    pubs = [(pair(Parameter("t")), "IIIZI", np.linspace(0, 3, 170)[:, None])]
    plan = estimator.plan(pubs)
    assert not client.jobs and MOST_EXECUTIONS < plan.shots <= 170 * 60_000
    estimator.run(pubs)
    assert (client.shots, len(client.jobs)) == (plan.shots, plan.jobs)
    assert sum(len(job.pubs) for job in client.jobs[2:]) < 10


@pytest.mark.parametrize("settings", [{}, {"mitigation": "zne"}, {"mitigation": "readout", "check_share": 0}])
def test_a_plan_is_what_the_call_then_spends_and_changes_nothing(settings):
    pubs = [(pair(), {"IIIZZ": 1, "IIIXI": 0.3}), (pair(qubits=(2, 3)), ["IZIII", "IIIII"])]
    planned, unplanned = (
        MitigatedEstimator(StatevectorSampler(seed=0), **SMALL, **settings) for _ in range(2)
    )
    for precision in (None, 0.05):
        plan = planned.plan(pubs, precision=precision)
        results, others = (each.run(pubs, precision=precision).result() for each in (planned, unplanned))
        assert plan.spent == {
            name: sum(each.metadata["spent"][name] for each in results) for name in plan.spent
        }
        assert plan.shots == sum(plan.spent.values()) and results[0].data.evs == others[0].data.evs
    assert plan.jobs == 1


def test_a_split_sweep_comes_back_in_its_shape(client, tmp_path):
    runner = Runner(connect(client), tmp_path, announce=len, limits=JobLimits(executions=40))
    flipped = np.array([[0, 1, 1], [1, 0, 0]])
    pubs = [(measured(pair(Parameter("t"))), np.pi * (1 - flipped[..., None])), measured(pair(0))]
    sweep, single = MitigatedSampler(runner, PERFECT).run(pubs, shots=10).result()
    assert (sweep.data.meas.array[..., 0] == 3 * flipped[..., None]).all() and len(client.jobs) == 2
    assert single.data.meas.get_counts() == {"00011": 10}


@pytest.fixture(scope="module")
def heron():
    "A back end with `rx` and `rzz`."
    client = Client("fractional")
    return client, connect(client, fractional_gates=True)


def turned(angle):
    circuit = QuantumCircuit(2)
    circuit.rx(0.9, 0)
    circuit.sx(1)
    circuit.rzz(angle, 0, 1)
    return circuit


def test_any_rzz_angle_is_estimated_from_angles_that_ibm_takes(heron):
    angles, observable = [-0.6, 2.0, -2.9, 7.0], SparsePauliOp(["XI", "ZX"], [1, 0.5])
    estimator = MitigatedEstimator(SamplerV2(heron[1]), shots=20_000, randomisations=4)
    (result,) = estimator.run([(turned(Parameter("t")), observable, np.array(angles)[:, None])]).result()
    expected = [Statevector(turned(angle)).expectation_value(observable).real for angle in angles]
    assert result.data.evs == approx(expected, abs=0.06)


@pytest.mark.parametrize(
    "pub", [(measured(turned(-0.6)),), (measured(turned(2 * Parameter("t"))), [[0.1], [1.0]])]
)
def test_a_circuit_that_is_sent_as_it_is_must_have_such_angles(heron, sampler_on, pub):
    client, backend = heron
    paid = len(client.jobs)
    with refuses("rzz angles", "circuit 1"):
        MitigatedSampler(sampler_on(backend), PERFECT).run([measured(turned(0.2)), pub])
    assert len(client.jobs) == paid


@pytest.mark.parametrize("qasm", [qasm2, qasm3])
def test_an_eagle_circuit_from_openqasm_keeps_its_ecr(qasm):
    client, circuit = Client("sherbrooke"), QuantumCircuit(2, 2)
    circuit.ecr(1, 0)
    circuit.ecr(1, 0)
    circuit.x(1)
    circuit.measure([0, 1], [0, 1])
    (run,) = run_twirled(SamplerV2(connect(client)), parse_qasm(qasm.dumps(circuit)), 64, randomisations=4)
    assert run.counts == {"10": 64} and client.jobs[0].pubs[0].circuit.count_ops()["ecr"] == 2


def faulty(client, qubit):
    entries = client.properties["qubits"][qubit]
    entries.append(entries[0] | {"name": "operational", "unit": "", "value": 0})


@pytest.mark.parametrize(
    "circuit, message",
    [
        (pair(qubits=(0, 2)), "no cx on qubits [0, 2]"),
        (pair(qubits=(3, 4)), "[4] as faulty"),
        (pair(width=6), "5 qubits"),
    ],
)
def test_what_the_back_end_cannot_run_is_refused_before_any_job(client, sampler_on, circuit, message):
    faulty(client, 4)
    sampler, read = sampler_on(connect(client)), circuit.measure_active(inplace=False)
    calls = [
        lambda: run_twirled(sampler, read),
        lambda: learn_noise(sampler, circuit),
        lambda: MitigatedEstimator(sampler).run(
            [(pair(), "IIIZZ"), (circuit, "I" * (circuit.num_qubits - 1) + "Z")]
        ),
        lambda: MitigatedSampler(sampler, PERFECT).run(
            [(pair().measure_active(inplace=False), None, 10), read]
        ),
    ]
    for call in calls:
        with refuses(message):
            call()
    with refuses("faulty"):
        calibrate(sampler, [0, 4])
    assert not client.jobs


def test_a_gate_that_borrows_a_native_name_is_not_sent(client):
    gate, circuit = Gate("x", 1, []), QuantumCircuit(1)
    gate.definition = QuantumCircuit(1)
    gate.definition.h(0)
    circuit.append(gate, [0])
    with refuses("its own x"):
        MitigatedSampler(SamplerV2(connect(client)), PERFECT).run([measured(circuit)])


@pytest.mark.parametrize(
    "make",
    [
        lambda fake, _: SamplerV2(fake, options={"simulator": {"seed_simulator": 1}}),
        lambda fake, _: BackendSamplerV2(
            backend=AerSimulator.from_backend(fake), options={"seed_simulator": 1}
        ),
        lambda fake, _: AerSampler.from_backend(fake, seed=1),
        lambda fake, folder: Runner(fake, folder, seed=1, announce=len),
    ],
)
def test_a_snapshots_reported_rates_suit_every_way_to_simulate_it(make, tmp_path):
    coins, fake = QuantumCircuit(5), FakeManilaV2()
    coins.sx(range(5))
    wrapper = MitigatedSampler(make(fake, tmp_path), Calibration.from_backend(fake))
    r = wrapper.run([measured(coins)], shots=20_000).result()[0].metadata["mitigated"]
    total = r.expectation({"I" * bit + "Z" + "I" * (4 - bit): 1 for bit in range(5)})
    assert total.value == approx(0, abs=0.06)


def test_a_dear_fit_on_a_real_back_end_waits_for_max_shots(client, sampler_on, classifier):
    _, rows, labels = classifier
    manager = generate_preset_pass_manager(1, FakeManilaV2(), seed_transpiler=0)
    with refuses("over 1,000,000 shots", "max_shots"):
        QNNClassifier().fit(rows, labels, sampler=sampler_on(connect(client)), pass_manager=manager)
    with refuses("has no ry", "pass_manager="):
        QNNClassifier().fit(rows, labels, sampler=sampler_on(connect(client)), max_shots=10**9)
    assert not client.jobs


def test_the_classifier_predicts_in_local_mode(classifier):
    qnn, rows, labels = classifier
    manager = generate_preset_pass_manager(1, FakeManilaV2(), seed_transpiler=0)
    sampler = SamplerV2(FakeManilaV2(), options={"simulator": {"seed_simulator": 1}})
    assert (qnn.predict(rows[:6], sampler=sampler, pass_manager=manager) == labels[:6]).all()


def test_a_sweep_of_a_hundred_million_points_is_refused():
    values, circuit = np.broadcast_to(0.1, (10**8, 1)), pair(Parameter("t"))
    with pytest.raises(QemError, match="Too many"):
        MitigatedEstimator(StatevectorSampler()).run([(circuit, "IIIZI", values)])
    with pytest.raises(QemError, match="Too many"):
        MitigatedSampler(StatevectorSampler(), PERFECT).run([(measured(circuit), values)])
