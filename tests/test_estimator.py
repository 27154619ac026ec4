"MitigatedEstimator against Qiskit's exact estimator, on perfect samplers and on Aer with very unequal qubits."

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.primitives import (
    BackendSamplerV2,
    BaseEstimatorV2,
    BaseSamplerV2,
    StatevectorEstimator,
    StatevectorSampler,
)
from qiskit.providers import JobStatus
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import SparseObservable, SparsePauliOp
from qiskit.transpiler import CouplingMap
from qiskit_aer.noise import NoiseModel, ReadoutError, depolarizing_error
from qiskit_aer.primitives import SamplerV2

from qem_nb import Calibration, MitigationError, QemWarning, load_mitigator
from qem_nb.hardware.twirling import TwirledRun
from qem_nb.integrations.estimation.answers import Answers
from qem_nb.integrations.estimation.bases import grouped
from qem_nb.integrations.estimation.budget import budget_for, least_shots
from qem_nb.integrations.estimation.points import points_of
from qem_nb.integrations.estimation.pubs import as_pub
from qem_nb.integrations.estimator import MITIGATIONS, MitigatedEstimator
from qem_nb.studies.fitted_noise.devices import ChainSampler
from qem_nb.studies.fitted_noise.instances import Setting, compiled
from qem_nb.testing import refuses

E0, E1 = [0.01, 0.08, 0.03, 0.0], [0.05, 0.12, 0.01, 0.1]
GATE_ERRORS = {(0, 1): 0.06, (1, 2): 0.015, (2, 3): 0.04}
HAMILTONIAN = SparsePauliOp(["III", "IZZ", "ZII", "XXX", "ZXY", "IIZ"], [-2, 1, 0.7, 0.8, -0.5, 0.3])


class Counting(BaseSamplerV2):
    "Aer's sampler, with a count of its jobs and shots. With `fail_at`, that job is refused."

    def __init__(self, noise=None, fail_at=None):
        self.noise, self.fail_at = noise, fail_at
        self.jobs = self.shots = 0

    def run(self, pubs, *, shots=None):
        self.jobs += 1
        if self.jobs == self.fail_at:
            raise RuntimeError("the queue is closed")
        self.shots += shots * sum(pub.size for pub in pubs)
        options = {"backend_options": {"noise_model": self.noise, "method": "density_matrix"}}
        self.job = SamplerV2(seed=10_000 * self.jobs, options=options).run(pubs, shots=shots)
        return self.job


def noisy(gates=1.0, e0=E0, e1=E1):
    noise = NoiseModel()
    for qubit, (up, down) in enumerate(zip(e0, e1)):
        noise.add_readout_error(ReadoutError([[1 - up, up], [down, 1 - down]]), [qubit])
    for pair, error in GATE_ERRORS.items():
        for directed in (pair, pair[::-1]):
            noise.add_quantum_error(depolarizing_error(gates * error, 2), ["cx", "rzz"], directed)
    return Counting(noise)


def ansatz(qubits=(0, 1, 2), width=3, angle=None):
    "A state that reads differently backwards, and has X, Y and Z terms that are far from zero."
    first, second, third = qubits
    circuit = QuantumCircuit(width)
    circuit.ry(Parameter("angle") if angle is None else angle, first)
    circuit.cx(first, second)
    circuit.cx(second, third)
    circuit.rx(0.4, first)
    circuit.rz(0.5, second)
    circuit.cx(second, third)
    circuit.ry(0.6, third)
    return circuit


def exact(*pub):
    return StatevectorEstimator().run([pub]).result()[0].data.evs


def estimator_on(sampler, shots=8000, mitigation="readout", **options):
    return MitigatedEstimator(sampler, shots, mitigation=mitigation, **{"randomisations": 4} | options)


def result_of(estimator, *pub, **keywords):
    return estimator.run([pub], **keywords).result()[0]


def assert_near(result, truth, widest=np.inf):
    assert result.data.evs.shape == result.data.stds.shape == np.shape(truth)
    assert (np.abs(result.data.evs - truth) <= 4 * result.data.stds + 1e-12).all()
    assert (result.data.stds < widest).all()


@pytest.mark.parametrize("mitigation", ["fitted-noise", "zne"])
def test_gate_noise_is_undone_through_a_layout(mitigation):
    line = CouplingMap.from_line(4)
    circuit = transpile(
        ansatz(),
        basis_gates=["rz", "sx", "cx"],
        coupling_map=line,
        initial_layout=[2, 1, 0],
        optimization_level=0,
    )
    observable, truth = HAMILTONIAN.apply_layout(circuit.layout), exact(ansatz(), HAMILTONIAN, [0.7])
    sampler = noisy()
    result = result_of(
        estimator_on(sampler, 60_000, mitigation, randomisations=8), circuit, observable, [0.7]
    )
    readout_alone = result_of(estimator_on(noisy(), 60_000), circuit, observable, [0.7])
    assert_near(result, truth, widest=0.06)
    assert abs(result.data.evs - truth) < abs(readout_alone.data.evs - truth) / 2
    assert abs(readout_alone.data.evs - truth) < abs(result.metadata["unmitigated"] - truth) / 1.5
    assert (
        59_500 < sampler.shots == result.metadata["shots"] == sum(result.metadata["spent"].values()) <= 60_000
    )
    assert result.metadata["estimate"].value == result.data.evs


@pytest.mark.parametrize("given_calibration", [None, Calibration.from_rates(E0, E1)])
def test_every_axis_of_every_qubit_is_read_and_corrected(given_calibration):
    circuit = QuantumCircuit(3)
    for qubit, (tilt, turn) in enumerate([(0.5, 0.9), (2.0, -2.2), (1.2, 2.9)]):
        circuit.u(tilt, turn, 0, qubit)
    labels = [label.replace("P", axis) for label in ("IIP", "IPI", "PII") for axis in "XYZ"] + ["XYZ"]
    result = result_of(estimator_on(noisy(gates=0), 60_000, calibration=given_calibration), circuit, labels)
    assert_near(result, exact(circuit, labels), widest=0.08)
    assert (result.metadata["spent"]["calibration"] == 0) == bool(given_calibration)


@pytest.mark.parametrize(
    "observables, values",
    [
        ([["IIZ"], [{"XXX": 1, "III": 3}]], [[0.3], [1.2], [2.5]]),
        (["IIZ", "YII", "III"], [[0.3], [1.2], [2.5]]),
        ("YZX", [[[0.3]], [[2.0]]]),
    ],
)
def test_observables_broadcast_against_values_as_in_qiskit(observables, values):
    sampler = Counting()
    result = result_of(estimator_on(sampler), ansatz(), observables, values)
    assert_near(result, exact(ansatz(), observables, values), widest=0.05)
    assert result.metadata["estimate"].shape == result.data.shape
    assert sampler.shots == result.metadata["shots"] <= 8000 * len(values)


def test_projectors_are_written_out():
    projector = SparseObservable.from_label("0+1")
    truth = exact(ansatz(), SparsePauliOp.from_sparse_observable(projector), [2.0])
    assert_near(result_of(estimator_on(Counting()), ansatz(), projector, [2.0]), truth, widest=0.02)


@pytest.mark.parametrize("mitigation", MITIGATIONS)
def test_pubs_of_every_kind_share_a_job(mitigation):
    measured = ansatz(angle=0.9).measure_all(inplace=False)
    no_pairs = QuantumCircuit(1)
    no_pairs.ry(1.0, 0)
    sampler = Counting()
    job = estimator_on(sampler, mitigation=mitigation).run(
        [(measured, "IZZ"), (no_pairs, "X"), (no_pairs, {"I": 2})]
    )
    results = job.result()
    for result, truth in zip(results, [exact(ansatz(angle=0.9), "IZZ"), np.sin(1), 2], strict=True):
        assert_near(result, truth, widest=0.06)
    assert [each.metadata["shots"] <= limit for each, limit in zip(results, [8000, 8000, 0])] == [True] * 3
    assert sum(each.metadata["shots"] for each in results) == sampler.shots
    assert job.result() is results and job.job_id() == sampler.job.job_id()
    assert job.done() and job.status() == JobStatus.DONE


def test_constants_and_empty_runs_cost_nothing():
    sampler = Counting()
    estimator = MitigatedEstimator(sampler)
    assert isinstance(estimator, BaseEstimatorV2) and len(estimator.run([]).result()) == 0
    assert result_of(estimator, ansatz(), "III", [0.1]).metadata["estimate"].interval() == (1, 1)
    assert result_of(estimator, ansatz(), "ZII", np.zeros((0, 1))).data.evs.shape == (0,)
    assert sampler.jobs == 0


def test_noise_is_learned_once_for_each_set_of_pairs(tmp_path):
    sampler = noisy()
    estimator = estimator_on(sampler, mitigation="fitted-noise", fold_share=0)
    low, high = ansatz((0, 1, 2), 4), ansatz((1, 2, 3), 4)

    def setup_of(estimator, circuit, angle):
        before = sampler.shots
        spent = result_of(estimator, circuit, "IZZI", [angle]).metadata["spent"]
        assert 7900 < sampler.shots - before == sum(spent.values()) <= 8000 and not spent["folded"]
        return bool(spent["calibration"]), bool(spent["learning"])

    assert setup_of(estimator, low, 0.1) == (True, True)
    assert setup_of(estimator, low, 0.9) == (False, False)
    assert setup_of(estimator, high, 0.9) == (True, True)
    assert setup_of(estimator, low, 0.2) == setup_of(estimator, high, 0.2) == (False, False)
    estimator.refresh(estimator.calibration)
    assert estimator.model is None and setup_of(estimator, high, 0.2) == (False, True)

    estimator.model.save(tmp_path / "model.safetensors")
    model = load_mitigator(tmp_path / "model.safetensors")
    later = estimator_on(sampler, mitigation="fitted-noise", fold_share=0, model=model)
    assert setup_of(later, high, 0.3) == (True, False)
    assert setup_of(later, low, 0.3) == (True, True)


def test_precision_sets_the_shots_within_the_budget():
    estimator = estimator_on(
        Counting(), 50_000, calibration=Calibration.from_rates([0] * 3, [0] * 3), check_share=0
    )
    observable = {"XII": 2.0}
    loose, tight = estimator.run(
        [(ansatz(), observable, [1]), (ansatz(), observable, [1], 0.02)], precision=0.1
    ).result()
    assert loose.metadata["shots"] == approx(400, rel=0.15) and tight.metadata["shots"] == approx(
        10_000, rel=0.05
    )
    assert tight.metadata["target_precision"] == 0.02 and tight.data.stds < 0.03
    with pytest.warns(QemWarning, match="out of reach"):
        assert result_of(estimator, ansatz(), observable, [1], precision=1e-4).metadata["shots"] <= 50_000


def test_the_error_bar_is_the_spread_of_repeats_with_a_shared_calibration():
    "All three bases are scaled by the same few calibration shots, so their errors add and do not average."
    bell = QuantumCircuit(2)
    bell.h(0)
    bell.cx(0, 1)
    (point,) = points_of(as_pub((bell, {"XX": 1, "YY": -1, "ZZ": 1}), None), lambda steps: [1])
    rng, found = np.random.default_rng(0), []
    for _ in range(150):
        rates = rng.binomial(400, [0.03, 0.1]) / 400
        runs = []
        for basis, circuit in zip(point.bases, point.circuits):
            ideal = rng.integers(2, size=(8, 100, 1)) ^ [0, basis.axes == "YY"]
            samples = (ideal ^ (rng.random((8, 100, 2)) < [0.03, 0.1])).astype(np.uint8)
            runs.append((TwirledRun(circuit, samples), np.tile([[False], [True]], (4, 2))))
        found += Answers(point, runs, Calibration.from_rates(rates, rates, 200)).estimates()
    assert np.std([each.value for each in found]) == approx(np.mean([each.stderr for each in found]), rel=0.2)
    assert np.mean([each.interval()[0] < 3 < each.interval()[1] for each in found]) > 0.9


def with_step(add):
    circuit = ansatz(angle=0.3)
    circuit.add_register(*QuantumCircuit(1, 1).cregs)
    add(circuit)
    circuit.x(0)
    return circuit


@pytest.mark.parametrize(
    "pub, options, reason",
    [
        ((ansatz(), "ZZ", [0.1]), {}, "number of qubits"),
        ((ansatz(), "ZZZ"), {}, "parameters"),
        ((ansatz(), "ZZZ", [np.nan]), {}, "finite"),
        ((ansatz(angle=np.inf), "ZZZ"), {}, "finite"),
        ((ansatz(), SparsePauliOp("ZZZ", 1j), [0.1]), {}, "observables"),
        ((ansatz(), "ZZZ", [0.1], -1), {}, "precision"),
        ((with_step(lambda circuit: circuit.measure(0, 0)), "ZZZ"), {}, "only at the end"),
        ((with_step(lambda circuit: circuit.reset(0)), "ZZZ"), {}, "resets"),
        ((with_step(lambda circuit: circuit.rxx(0.2, 0, 1)), "ZZZ"), {"mitigation": "zne"}, "rxx"),
        ((ansatz(), "ZZZ", [0.1]), {"mitigation": "zne", "scales": (1, 1.1, 1.2)}, "reaches only"),
        ((ansatz(), "ZZZ", [0.1]), {"shots": 500}, "calibration"),
        ((ansatz(), "ZZZ", [0.1]), {"learning_shots": 100}, "learning"),
        ((ansatz(), "ZZZ", [0.1]), {"calibration_shots": 60_000}, "left after"),
    ],
)
def test_refusals_come_before_any_shot(pub, options, reason):
    sampler = Counting()
    with refuses(reason):
        MitigatedEstimator(sampler, **options).run([(ansatz(), "ZII", [0.1]), pub] if not options else [pub])
    assert sampler.jobs == 0


@pytest.mark.parametrize(
    "options, reason",
    [
        ({"shots": 0}, "shots"),
        ({"mitigation": "ZNE"}, "Did you mean 'zne'"),
        ({"extrapolator": "cubic"}, "richardson"),
        ({"scales": (0.5, 1)}, "at least 1"),
        ({"fold_share": 1}, "fold_share"),
        ({"check_share": -0.1}, "check_share"),
        ({"calibration": [0.1]}, "Calibration"),
        ({"model": "model.safetensors"}, "load_mitigator"),
        ({"device": "manila"}, "Device"),
        ({"randomisations": 2}, "at least 4"),
    ],
)
def test_bad_options_are_refused(options, reason):
    with refuses(reason):
        MitigatedEstimator(StatevectorSampler(), **options)


def test_a_gate_that_the_back_end_lacks_is_refused_before_calibrating():
    backend = GenericBackendV2(3, coupling_map=[[0, 2], [2, 1]], seed=0)
    estimator = MitigatedEstimator(BackendSamplerV2(backend=backend))
    with refuses("no cx on qubits [0, 1]", "Transpile"):
        estimator.run([(ansatz(), "ZZZ", [0.1])])
    assert estimator.calibration is None


def test_a_dead_qubit_is_refused_after_calibrating_only_if_a_term_reads_it():
    sampler = noisy(gates=0, e0=[0, 0, 0.9], e1=[0, 0, 0.1])
    estimator = estimator_on(sampler, mitigation="fitted-noise", calibration_shots=4000, fold_share=0)
    with refuses("Qubit 2 cannot be corrected"):
        estimator.run([(ansatz(), "ZII", [0.4])])
    assert sampler.jobs == 1
    with pytest.warns(QemWarning, match="read alike"):
        assert_near(result_of(estimator, ansatz(), "IZI", [0.4]), np.cos(0.4))


def test_a_failed_job_does_not_lose_the_calibration_or_the_model():
    estimator = estimator_on(Counting(fail_at=3), mitigation="fitted-noise", fold_share=0)
    with pytest.raises(RuntimeError, match="closed"):
        estimator.run([(ansatz(), "IZI", [0.4])])
    result = result_of(estimator, ansatz(), "IZI", [0.4])
    assert (estimator.sampler.jobs, estimator.sampler.shots) == (4, result.metadata["shots"])


def test_a_failed_mitigation_keeps_the_shots(monkeypatch):
    monkeypatch.setattr("qem_nb.integrations.estimation.answers.extrapolate", lambda *arguments: 1 / 0)
    job = estimator_on(noisy(), mitigation="zne").run([(ansatz(), "IZI", [0.4])])
    with pytest.raises(MitigationError, match="ZeroDivision") as caught:
        job.result()
    (raw,) = caught.value.raw
    assert raw.data.evs == approx(raw.metadata["unmitigated"]) and raw.data.evs < np.cos(0.4) - 0.1
    assert sum(run.counts.shots for run in raw.metadata["runs"]) > 7000
    monkeypatch.undo()
    assert_near(job.result()[0], np.cos(0.4))


@pytest.mark.parametrize("mitigation", ["readout", "fitted-noise"])
def test_a_jump_in_readout_error_is_followed_in_the_same_call(mitigation):
    sampler = noisy(gates=0, e0=[0.01] * 3, e1=[0.01] * 3)
    estimator, truth = estimator_on(sampler, 60_000, mitigation), exact(ansatz(), "IZZ", [0.4])
    assert_near(result_of(estimator, ansatz(), "IZZ", [0.4]), truth, widest=0.02)
    sampler.noise, jobs = noisy(gates=0, e0=[0.06, 0.06, 0.01], e1=[0.06, 0.06, 0.01]).noise, sampler.jobs
    results = estimator.run([(ansatz(), "IZZ", [0.4])]).result()
    assert_near(results[0], truth, widest=0.025)
    assert results.metadata["drifted"]["qubits"] == [0, 1] and sampler.jobs == jobs + 1
    assert estimator.calibration.e0 == approx([0.06, 0.06, 0.01], abs=0.012)


def test_a_steady_device_is_known_better_with_each_call():
    estimator = estimator_on(noisy(), 20_000)
    for _ in range(6):
        assert not estimator.run([(ansatz(), "IZZ", [0.4])]).result().metadata["drifted"]["qubits"]
    assert estimator.calibration.shots > 2 * 500  # what the first calibration, or one check, has for a state


@pytest.mark.parametrize("before, after", [(0.3, 1.5), (1.5, 0.1)])
def test_a_jump_in_gate_error_is_followed_and_then_learned_afresh(before, after):
    sampler = noisy(before)
    estimator, pub = (
        estimator_on(sampler, 60_000, "fitted-noise", fold_share=0),
        (ansatz(), HAMILTONIAN, [0.7]),
    )
    blind = estimator_on(sampler, 60_000, "fitted-noise", fold_share=0, check_share=0)
    assert not estimator.run([pub]).result().metadata["drifted"]["gates"] and result_of(blind, *pub)
    sampler.noise = noisy(after).noise
    results = estimator.run([pub]).result()
    assert results.metadata["drifted"]["gates"] and not results[0].metadata["spent"]["learning"]
    assert_near(results[0], exact(*pub), widest=0.1)
    assert abs(results[0].data.evs - exact(*pub)) < abs(result_of(blind, *pub).data.evs - exact(*pub)) / 2
    assert [bool(result_of(estimator, *pub).metadata["spent"]["learning"]) for _ in range(2)] == [True, False]


def test_a_stale_calibration_that_is_passed_in_is_checked_too():
    estimator = estimator_on(noisy(gates=0), 60_000, calibration=Calibration.from_rates([0] * 3, [0] * 3))
    assert_near(result_of(estimator, ansatz(), "IZZ", [0.4]), exact(ansatz(), "IZZ", [0.4]), widest=0.025)


@pytest.mark.parametrize("mitigation", ["fitted-noise", "zne"])
def test_rzz_is_folded_with_its_own_angle(mitigation):
    circuit = QuantumCircuit(3)
    for _ in range(2):
        circuit.rx(0.5, range(3))
        circuit.rzz(0.3, [0, 1], [1, 2])
    pub = circuit, {"IZZ": 1, "ZII": 1, "IXI": 1}
    result = result_of(estimator_on(noisy(), 200_000, mitigation), *pub)
    assert_near(result, exact(*pub), widest=0.06)
    assert abs(result.data.evs - exact(*pub)) < 0.04 and result.metadata["spent"]["folded"]
    sent = [gate for run in result.metadata["runs"] for gate in run.circuit.get_instructions("rzz")]
    assert {gate.params[0] for gate in sent} == {0.3}


@given(
    st.lists(
        st.dictionaries(st.text("IXYZ", min_size=4, max_size=4), st.integers(-3, 3), min_size=1), min_size=1
    )
)
def test_the_bases_add_up_to_the_observables(observables):
    constants, bases = grouped(observables)
    for index, observable in enumerate(observables):
        rebuilt = {"IIII": constants[index]}
        for basis in bases:
            for support, weight in zip(basis.supports, basis.weights[index]):
                label = "".join(np.where(support, list(basis.axes), "I"))[::-1]
                assert label not in rebuilt
                rebuilt[label] = weight
        assert {k: w for k, w in rebuilt.items() if w} == {k: w for k, w in observable.items() if w}


@given(
    st.lists(
        st.tuples(st.lists(st.floats(1e-6, 1), min_size=1, max_size=9), st.integers(0, 10**6)), min_size=1
    ),
    st.lists(st.floats(1e-3, 0.2), max_size=4),
    st.integers(4, 200),
)
def test_shots_are_shared_out_without_overspending(points, checks, randomisations):
    importance = [np.array(shares) for shares, _ in points]
    allowed = [least_shots(len(shares), -(-len(checks) // len(points))) + spare for shares, spare in points]
    budget = budget_for(allowed, importance, checks, randomisations)
    for copies, for_checks, most in zip(budget.of_points, budget.for_checks, allowed, strict=True):
        assert most - 2 * budget.shots < sum(copies) * budget.shots + for_checks <= most and min(copies) >= 4
    assert sum(budget.of_checks) * budget.shots == sum(budget.for_checks) and budget.shots >= 4
    assert len(budget.of_checks) == len(checks) and all(copies >= 2 for copies in budget.of_checks)


def test_a_steady_wide_device_is_not_learned_again():
    setting = Setting("sherbrooke", "qaoa", qubits=14, depth=2)
    problem, chain = setting.problem(0), setting.chain(0)
    estimator = MitigatedEstimator(ChainSampler(chain, np.random.default_rng(0)), 30_000, randomisations=32)
    pub = compiled(problem.circuit, chain), problem.hamiltonian, problem.values
    assert not any(estimator.run([pub]).result().metadata["drifted"]["gates"] for _ in range(4))
