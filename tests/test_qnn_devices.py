"A QNN under a device's noise, on a sampler, and as a regressor."

import pickle
from dataclasses import replace

import numpy as np
import pytest
import torch
from pytest import approx
from qiskit.primitives import StatevectorSampler
from qiskit.quantum_info import Statevector
from qiskit.transpiler import generate_preset_pass_manager
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel
from qiskit_aer.primitives import SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeManilaV2, FakeQuitoV2, FakeSherbrooke
from sklearn.datasets import load_iris
from sklearn.utils.estimator_checks import check_estimator

from qem_nb import Calibration, Device, load_mitigator, make_mitigator
from qem_nb.noise.history import IBM_DRIFT, History
from qem_nb.noise.readout import ReadoutNoise
from qem_nb.qnn.circuit import classifier_circuit
from qem_nb.qnn.classifier import QNNClassifier
from qem_nb.qnn.module import MitigatedQNN
from qem_nb.qnn.regressor import QNNRegressor
from qem_nb.qnn.training import CLASSES
from qem_nb.testing import refuses

X, Y = load_iris(return_X_y=True)
FEW = X[::15]
MANILA = Device.snapshot("manila")
HISTORY = IBM_DRIFT.simulate(MANILA, days=4)


def small(kind=QNNClassifier, **settings):
    return kind(**{"qubits": 3, "epochs": 3, "verbose": False, "random_state": 0} | settings)


def module(noise, qubits=3, **settings):
    torch.manual_seed(0)
    network = MitigatedQNN(
        torch.nn.Identity(), 2, qubits, **{"shots": None, "noise": noise} | settings
    ).double()
    torch.nn.init.normal_(network.weights)
    return network


class Counting(StatevectorSampler):
    def __init__(self):
        super().__init__(seed=np.random.default_rng(0))
        self.spent = np.zeros(3, int)

    def run(self, pubs, shots=None):
        self.spent += sum(pub.size for pub in pubs), sum(pub.size * pub.shots for pub in pubs), 1
        return super().run(pubs, shots=shots)


@pytest.mark.parametrize("backend, qubits", [(FakeManilaV2, 4), (FakeQuitoV2, 5), (FakeSherbrooke, 6)])
def test_probabilities_under_gate_noise_are_aers(backend, qubits):
    device = Device.from_backend(backend())
    network, angles = module(device, qubits), torch.rand(1, qubits).double() * np.pi
    routed = network.noise.circuit
    circuit = routed.in_qiskit().assign_parameters([*angles[0].tolist(), *network.weights.flatten().tolist()])
    circuit.data = [each for each in circuit.data if each.name not in ("measure", "barrier")]
    circuit.save_probabilities(list(routed.measured))
    noise = NoiseModel.from_backend(backend(), readout_error=False)
    theirs = (
        AerSimulator(method="density_matrix", noise_model=noise).run(circuit).result().data()["probabilities"]
    )
    perfect = classifier_circuit(network.weights.detach().numpy()).assign_parameters(angles[0].tolist())
    assert network.prepared(angles, network.weights)[0].tolist() == approx(theirs, abs=1e-7)
    assert 0.02 < np.abs(Statevector(perfect).probabilities() - theirs).sum() / 2 < 0.5


def test_gradients_under_gate_noise_are_those_of_differences_and_of_parameter_shift():
    network, inputs = module(MANILA), torch.randn(2, 3).double().requires_grad_()
    assert torch.autograd.gradcheck(network.prepared, (inputs, network.weights))
    gradients = [
        torch.autograd.grad(each(inputs).square().sum(), (inputs, each.weights))
        for each in (network, module(MANILA, gradient="parameter-shift"))
    ]
    assert all(map(torch.allclose, *gradients))


def test_a_calibration_gives_its_qubits_errors_with_their_correlations():
    noise = ReadoutNoise((0.01, 0.2, 0.05), (0.3, 0.02, 0.1), pairs=((0, 2),), correlation=0.8)
    calibration = Calibration.from_matrices(noise.channel().matrix(), qubits=[7, 3, 5])
    inputs = torch.randn(4, 3).double()
    assert torch.allclose(module(calibration)(inputs), module(noise)(inputs))
    assert not torch.allclose(module(calibration, layout=[5, 3, 7])(inputs), module(noise)(inputs), atol=1e-3)


def test_a_history_is_walked_through_and_its_broken_days_are_left_out():
    broken = replace(HISTORY[1], gates={key: gate._replace(error=1.0) for key, gate in MANILA.gates.items()})
    model = small(noise=History([HISTORY[0], broken, *HISTORY[2:]]), shots=None, layout=[2, 1, 0]).fit(X, Y)
    assert model.module_.noise.days == (HISTORY[0], *HISTORY[2:])
    first_day = small(noise=HISTORY[0], shots=None, layout=[2, 1, 0]).fit(X, Y).curves_["loss"]
    assert model.curves_["loss"][0] == approx(first_day[0]) and model.curves_["loss"][1] != approx(
        first_day[1]
    )
    assert model.predict_proba(FEW) == approx(model.with_measurement(noise=HISTORY[-1]).predict_proba(FEW))


def test_on_another_day_a_model_keeps_its_qubits():
    model = small(noise=MANILA).fit(X, Y)
    layout = list(model.module_.noise.circuit.layout)
    e0 = MANILA.e0.copy()
    e0[layout] = 0.3
    assert set(small(noise=replace(MANILA, e0=e0)).fit(X, Y).module_.noise.circuit.layout) != set(layout)
    assert list(model.with_measurement(noise=replace(MANILA, e0=e0)).module_.noise.circuit.layout) == layout


@pytest.mark.parametrize("training", ["noisy", "qust", "quantumnat"])
def test_training_under_heavy_noise_beats_training_without(training):
    heavy = replace(MANILA.scaled(3), e1=np.full(5, 0.35))
    settings = {"angles": "fixed", "reads": "z", "shots": 1024, "epochs": 15}
    unaware = small(**settings).fit(X, Y).with_measurement(noise=heavy)
    aware = small(noise=heavy, training=training, **settings).fit(X, Y)
    assert aware.score(X, Y) > max(0.8, unaware.score(X, Y) + 0.1)
    assert aware.predict_proba(X[:1]) == approx(aware.predict_proba(X)[:1])


def test_qusts_loss_is_the_papers_with_a_fixed_aim():
    network, inputs, labels = module(HISTORY[:2]), torch.randn(6, 3).double(), torch.arange(6) % 2
    perfect = network.classify(network.probabilities(inputs))
    expected, aim = torch.nn.functional.cross_entropy(perfect, labels), perfect.detach().softmax(-1)
    for day in (1, 0):
        network.time = day
        divergence = (aim * (aim / network(inputs).softmax(-1)).log()).sum(-1).mean()
        expected = expected + network.noise.correctness(day) * divergence / 2
    found = network.qust_loss(CLASSES)(inputs, labels)
    assert torch.allclose(found, expected) and network.time == 0
    assert torch.allclose(*(torch.autograd.grad(each, network.weights)[0] for each in (found, expected)))


@pytest.mark.parametrize(
    "noise", [MANILA, HISTORY, MANILA.calibration], ids=["device", "history", "calibration"]
)
@pytest.mark.parametrize("kind", [QNNClassifier, QNNRegressor])
def test_any_noise_survives_a_file_and_pickle(tmp_path, kind, noise):
    model = small(kind, noise=noise, training="quantumnat", mitigator="inverse", epochs=2).fit(X, Y)
    model.save(tmp_path / "model.safetensors")
    for other in (kind.load(tmp_path / "model.safetensors"), pickle.loads(pickle.dumps(model))):
        assert type(other.noise) is type(noise) and np.array_equal(other.predict(X), model.predict(X))
    with refuses(f"{kind.__name__}.load"):
        load_mitigator(tmp_path / "model.safetensors")
    with refuses("Expected a saved QNN"):
        (QNNRegressor if kind is QNNClassifier else QNNClassifier).load(tmp_path / "model.safetensors")


def test_an_unfitted_mitigator_can_be_fitted_again_after_loading(tmp_path):
    small(mitigator=make_mitigator("empirical-bayes"), shots=16).fit(X, Y).save(
        tmp_path / "model.safetensors"
    )
    loaded = QNNClassifier.load(tmp_path / "model.safetensors")
    assert loaded.mitigator.prior is None and loaded.module_.mitigator.prior is not None


def test_a_sampler_runs_the_routed_circuit_that_was_simulated():
    even = (MANILA.e0 + MANILA.e1) / 2  # as Aer reads a back end
    model = small(noise=replace(MANILA, e0=even, e1=even), epochs=8, layout=[4, 2, 3]).fit(X, Y)
    expected = model.with_measurement(shots=None).predict_proba(FEW[::3])
    many, sampler = model.with_measurement(shots=20_000), SamplerV2.from_backend(FakeManilaV2(), seed=0)
    assert many.predict_proba(FEW[::3], sampler=sampler) == approx(expected, abs=0.015)
    assert many.predict_proba(FEW[::3], sampler=StatevectorSampler(seed=0)) != approx(expected, abs=0.015)
    elsewhere = generate_preset_pass_manager(1, FakeManilaV2(), initial_layout=[0, 1, 2], seed_transpiler=0)
    with refuses("pass manager reads"):
        model.predict(FEW[:1], sampler=sampler, pass_manager=elsewhere)


@pytest.mark.parametrize("settings", [{"angles": "fixed"}, {"validation_fraction": 0.3, "recalibrate": True}])
def test_training_on_a_sampler_costs_what_it_said_and_follows_the_simulation(settings, capsys):
    model = small(qubits=2, layers=1, epochs=2, batch_size=4, shots=4000, mitigator="inverse", **settings)
    rows, labels, sampler = X[::19][:6], [0, 0, 0, 1, 1, 1], Counting()
    cost = model.plan(rows)
    sampled = model.set_params(verbose=None).fit(rows, labels, sampler=sampler).curves_["loss"]
    assert tuple(sampler.spent) == cost and f"{cost.shots:,} shots" in capsys.readouterr().err
    assert sampled == approx(model.set_params(shots=None).fit(rows, labels).curves_["loss"], abs=0.02)
    assert sampled[1] < sampled[0]


@pytest.mark.parametrize(
    "settings, keywords, cause",
    [
        ({}, {"max_shots": 1000}, "over 1,000 shots"),
        ({"shots": None}, {}, "needs shots"),
        ({"noise": MANILA}, {}, "its own noise"),
        ({"training": "qust"}, {}, "its own noise"),
        ({"learning_rate": -1}, {}, "learning_rate"),
        ({"epochs": 10_000, "shots": 10_000}, {}, "bytes"),
        ({"mitigator": "ibu"}, {"calibration": Calibration.from_rates([0.1], [0.1])}, "not calibrated"),
    ],
)
def test_a_fit_that_cannot_work_spends_nothing(settings, keywords, cause):
    sampler = Counting()
    with refuses(cause):
        small(**settings).fit(X, Y, sampler=sampler, **keywords)
    assert not sampler.spent.any()


@pytest.mark.parametrize(
    "settings, cause",
    [
        ({"qubits": 7}, "gate noise"),
        ({"qubits": 6}, "6 connected"),
        ({"layout": [0, 0, 1]}, "3 different"),
        ({"layout": [0, 2, 4]}, "Cannot compile"),
        ({"training": "qast"}, "qust"),
        ({"noise": Calibration.from_rates([0.1], [0.1])}, "3 or more"),
    ],
)
def test_a_circuit_that_the_noise_cannot_hold_is_refused(settings, cause):
    with refuses(cause):
        small(**{"noise": MANILA} | settings).fit(X, Y)


def test_the_regressor_passes_scikit_learns_checks():
    model = small(QNNRegressor, qubits=2, epochs=4, learning_rate=0.1, noise=0.02, shots=512)
    assert sum(each["status"] == "passed" for each in check_estimator(model, on_skip=None)) > 45


def test_the_regressor_answers_in_the_units_and_shape_of_its_targets():
    targets = np.column_stack([1e6 + 1000 * X[:, 2], -X[:, 3] / 1000])
    model = small(QNNRegressor, epochs=15, shots=1024, validation_fraction=0.2).fit(X, targets)
    assert model.predict(FEW).shape == (10, 2) and model.curves_["validation_r2"][-1] > 0.85
    assert model.score(X, targets) == approx(model.curves_["validation_r2"][-1], abs=0.06)
    on_sampler = model.predict(FEW, sampler=StatevectorSampler(seed=0))
    assert (np.abs(on_sampler - targets[::15]) < targets.std(axis=0)).all()
