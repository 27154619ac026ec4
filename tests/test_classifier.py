"QNNClassifier keeps scikit-learn's promises, and gives the same answers simulated, sampled and reloaded."

import copy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from pytest import approx
from qiskit.primitives import StatevectorSampler
from qiskit.transpiler import CouplingMap, generate_preset_pass_manager
from qiskit_aer.noise import NoiseModel, ReadoutError
from qiskit_aer.primitives import SamplerV2
from sklearn.datasets import load_digits, load_iris, make_moons
from sklearn.decomposition import PCA
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator

from qem_nb import Calibration, Mitigator, load_mitigator, make_mitigator, register
from qem_nb.integrations.sampler import MitigatedSampler
from qem_nb.noise.drift import Piecewise, Sinusoid
from qem_nb.noise.readout import ReadoutNoise
from qem_nb.qnn.classifier import QNNClassifier
from qem_nb.qnn.module import MitigatedQNN
from qem_nb.testing import refuses

X, Y = load_iris(return_X_y=True)
FEW = X[::15]
UNEQUAL = ReadoutNoise((0.01, 0.15, 0.03), (0.35, 0.02, 0.1))


def small(**settings):
    return QNNClassifier(**{"qubits": 3, "epochs": 2, "verbose": False, "random_state": 0} | settings)


@pytest.fixture(scope="module")
def exact():
    return small(epochs=8, shots=None).fit(X, Y)


def test_scikit_learns_checks():
    model = small(qubits=2, epochs=3, learning_rate=0.1, noise=0.02, mitigator="inverse")
    results = check_estimator(model, on_skip=None)
    assert sum(each["status"] == "passed" for each in results) > 50


def test_the_defaults_learn_what_no_line_can_separate():
    rows, labels = make_moons(400, noise=0.1, random_state=0)
    assert QNNClassifier(random_state=0).fit(rows[:200], labels[:200]).score(rows[200:], labels[200:]) > 0.95


def test_it_works_in_a_grid_search_over_a_pipeline():
    pipeline = make_pipeline(
        PCA(2), small(epochs=8, noise=0.05, mitigator=make_mitigator("ibu", iterations=3))
    )
    search = GridSearchCV(pipeline, {"qnnclassifier__learning_rate": [0, 0.05]}, cv=2).fit(X, Y)
    assert search.best_params_ == {"qnnclassifier__learning_rate": 0.05}
    assert np.mean(search.best_estimator_.predict(FEW, sampler=StatevectorSampler(seed=0)) == Y[::15]) > 0.7


def test_parameter_shift_without_shots_trains_as_backpropagation_does():
    shifted, backpropagated = (
        small(shots=None, noise=UNEQUAL, mitigator="ibu:iterations=2", gradient=each).fit(X, Y)
        for each in ("parameter-shift", "backprop")
    )
    assert shifted.predict_proba(FEW) == approx(backpropagated.predict_proba(FEW), abs=1e-5)
    assert small(gradient="parameter-shift", epochs=6).fit(X, Y).score(X, Y) > 0.8


def test_prediction_is_the_modules_forward_pass_and_has_its_shot_noise(exact):
    noisy = exact.with_measurement(noise=UNEQUAL, mitigator="ibu:iterations=2")
    assert noisy.predict_proba(FEW) == approx(noisy.module_(torch.tensor(FEW)).softmax(-1).detach().numpy())
    few_shots = noisy.with_measurement(shots=16)
    nearly_equal = X[70] + 1e-9 * np.arange(600)[:, None]
    forward = few_shots.module_(torch.tensor(nearly_equal)).softmax(-1).detach().numpy()
    assert few_shots.predict_proba(nearly_equal).std(0) == approx(forward.std(0), rel=0.25, abs=0.01)


def test_drift_is_timed_in_epochs_and_recalibration_follows_it(exact):
    worsening = ReadoutNoise(UNEQUAL.e0, UNEQUAL.e1, drift=Piecewise((7,), (2.0,)))
    stale = exact.with_measurement(noise=worsening, mitigator="inverse", calibration_shots=10**9)
    fresh = stale.with_measurement(recalibrate=True)
    assert fresh.predict_proba(FEW) == approx(exact.predict_proba(FEW), abs=0.002)
    assert stale.predict_proba(FEW) != approx(exact.predict_proba(FEW), abs=0.05)
    later = ReadoutNoise(UNEQUAL.e0, UNEQUAL.e1, drift=Piecewise((1,), (2.0,)))
    drifting, steady = (small(noise=each).fit(X, Y).curves_["loss"] for each in (later, UNEQUAL))
    assert drifting[0] == steady[0] and drifting[1] != steady[1]


def test_a_sampler_with_routing_and_unequal_qubits_gives_the_noiseless_answer(exact):
    e0, e1 = [0, 0.01, 0.1, 0.02, 0.15], [0, 0.3, 0.02, 0.15, 0.25]
    noise = NoiseModel()
    for qubit, (up, down) in enumerate(zip(e0, e1)):
        noise.add_readout_error(ReadoutError([[1 - up, up], [down, 1 - down]]), [qubit])
    on_device = {
        "sampler": SamplerV2(seed=0, options={"backend_options": {"noise_model": noise}}),
        "pass_manager": generate_preset_pass_manager(
            1,
            coupling_map=CouplingMap.from_line(5),
            basis_gates=["cx", "rz", "sx", "x"],
            initial_layout=[4, 1, 2],
            seed_transpiler=0,
        ),
    }
    rows, expected = X[[0, 70, 120]], exact.predict_proba(X[[0, 70, 120]])
    raw = exact.with_measurement(shots=10_000)
    mitigated = raw.with_measurement(mitigator="inverse", calibration_shots=10_000)
    assert raw.predict_proba(rows, **on_device) != approx(expected, abs=0.06)
    for calibration in (None, Calibration.from_rates(e0, e1)):
        assert mitigated.predict_proba(rows, calibration=calibration, **on_device) == approx(
            expected, abs=0.025
        )


@pytest.mark.parametrize("mitigator", ["bnn-ibu:width=64", "empirical-bayes"])
def test_a_prior_on_the_circuits_own_states_gives_accuracy_back(mitigator):
    rows, labels = load_digits(return_X_y=True)
    plain = small(qubits=6, angles="fixed", reads="z", shots=32, noise=0.02, epochs=6, batch_size=64)
    without, with_prior = (
        copy.copy(plain)
        .set_params(mitigator=each)
        .fit(rows[::2], labels[::2])
        .score(rows[1::2], labels[1::2])
        for each in (None, mitigator)
    )
    assert with_prior > without + 0.03


def test_a_prior_is_fitted_again_for_a_sampler_with_other_readout_errors(exact):
    noise = NoiseModel()
    for qubit, (up, down) in enumerate(zip(UNEQUAL.e0, UNEQUAL.e1)):
        noise.add_readout_error(ReadoutError([[1 - up, up], [down, 1 - down]]), [qubit])
    sampler = SamplerV2(seed=0, options={"backend_options": {"noise_model": noise}})
    rows = X[[0, 70, 120]]
    model = exact.with_measurement(shots=2000, noise=0.05, mitigator="linear-map")
    assert not model.module_.mitigator.falls_back
    assert model.predict_proba(rows, sampler=sampler) == approx(exact.predict_proba(rows), abs=0.06)


def test_a_module_refits_its_prior_in_any_loop_but_not_when_it_only_predicts():
    torch.manual_seed(0)
    network = MitigatedQNN(torch.nn.Identity(), 2, qubits=4, shots=16, mitigator="empirical-bayes")
    for _ in range(20):
        network(2 + torch.randn(32, 4) / 2).sum().backward()
    learned = network.mitigator.prior.mean.copy()
    for _ in range(20):
        network.eval()(-2 + torch.randn(32, 4))
    assert network.mitigator.trust > 0.5 and np.array_equal(network.mitigator.prior.mean, learned)


def test_a_prior_follows_weights_that_are_loaded_after_training():
    torch.manual_seed(0)
    network = MitigatedQNN(torch.nn.Identity(), 2, qubits=4, shots=16, mitigator="empirical-bayes")
    inputs = 2 + torch.randn(64, 4) / 2
    for _ in range(20):
        network(inputs)
    network.load_state_dict(network.state_dict() | {"weights": 3 * torch.rand(2, 4, 3)})
    network.eval()(inputs)
    expected = network.probabilities(inputs).mean(0).detach().numpy()
    assert network.mitigator.prior.mean == approx(expected, abs=0.03)


def test_no_shot_is_paid_for_when_the_answer_could_not_be_used(exact):
    class Unpaid(StatevectorSampler):
        def run(self, pubs, shots=None):
            raise AssertionError("submitted")

    two_qubits = Calibration.from_rates([0.1, 0.1], [0.1, 0.1])
    for settings, cause in [
        ({}, "needs shots"),
        ({"shots": 9}, "mitigator"),
        ({"shots": 9, "mitigator": "ibu"}, "2"),
    ]:
        with refuses(cause):
            exact.with_measurement(**settings).predict(FEW, sampler=Unpaid(), calibration=two_qubits)
    with refuses("corrected twice"):
        wrapped = MitigatedSampler(Unpaid(), two_qubits)
        exact.with_measurement(shots=9, mitigator="ibu").predict(FEW, sampler=wrapped)
    with refuses("sampler="):
        exact.predict(FEW, calibration=two_qubits)


def test_an_unfitted_mitigator_is_fitted_as_a_copy_and_a_fitted_one_is_kept():
    unfitted = make_mitigator("linear-map", epochs=1)
    first = small(noise=0.05, mitigator=unfitted, calibration_states=20).fit(X, Y).module_.mitigator
    with refuses("no weights yet"):
        unfitted.state()
    second = small(noise=0.3, mitigator=first, calibration_states=20).fit(X, Y).module_.mitigator
    assert all(map(np.array_equal, first.state()[1].values(), second.state()[1].values()))


@pytest.mark.parametrize(
    "labels",
    [
        np.array(["é", "bb", "c"]),
        np.array(["a", "bb", "c"], object),
        np.array([True, False, True]),
        np.array([-7.0, 2, 10**6]),
        np.array(["2020-01-01", "2021-01-01", "2022-01-01"], "datetime64[ns]"),
    ],
    ids=lambda labels: labels.dtype.name,
)
def test_any_labels_and_a_data_frame_survive_a_file(tmp_path, labels):
    frame = pd.DataFrame(X, columns=list("abcd")).assign(constant=1)
    model = small(epochs=1, qubits=np.int64(1)).fit(frame, labels[Y])
    model.save(tmp_path / "model.safetensors")
    loaded = QNNClassifier.load(tmp_path / "model.safetensors")
    assert (
        np.array_equal(loaded.predict(frame), model.predict(frame)) and loaded.classes_.dtype == labels.dtype
    )
    with refuses("feature names"):
        loaded.predict(frame[list("bacd") + ["constant"]])


def test_a_file_holds_the_noise_the_mitigator_and_the_curves_as_they_were_fitted(tmp_path):
    path = tmp_path / "model.safetensors"
    noise = ReadoutNoise.asymmetric(3, 0.1, drift=Sinusoid(0.5, -0.2, 5), pairs=((0, 2),), correlation=0.5)
    model = small(noise=noise, mitigator="bnn-ibu:epochs=1", calibration_states=20, validation_fraction=0.2)
    with pytest.raises(NotFittedError):
        model.save(path)
    settings = model.fit(X, Y).get_params()
    model.set_params(shots=1).save(path)
    loaded = QNNClassifier.load(path)
    assert loaded.get_params() == settings and loaded.curves_ == model.curves_
    assert {name: len(curve) for name, curve in loaded.curves_.items()} == {
        "loss": 2,
        "validation_loss": 2,
        "validation_accuracy": 2,
    }
    for other in (loaded, copy.deepcopy(model)):
        assert np.array_equal(other.predict_proba(FEW), model.predict_proba(FEW))
    with refuses("QNNClassifier"):
        load_mitigator(path)
    with refuses("Expected a saved QNNClassifier"):
        QNNClassifier.load(Path(__file__).parent / "formats/model-v1.safetensors")


@pytest.mark.filterwarnings("ignore:.*gradients pass through")
def test_a_users_method_is_a_mitigator_here_too(tmp_path):
    @register
    class Flat(Mitigator):
        name = "flat"

        def correct(self, observation):
            return np.ones(2**observation.num_bits)

    small(mitigator=Flat(), epochs=1).fit(FEW, Y[::15]).save(tmp_path / "model.safetensors")
    assert np.ptp(QNNClassifier.load(tmp_path / "model.safetensors").predict_proba(FEW), axis=0) == approx(0)


@pytest.mark.parametrize(
    "settings, cause",
    [
        ({"qubits": 40}, "qubits"),
        ({"shots": 0}, "shots"),
        ({"noise": ReadoutNoise.symmetric(4, 0.1)}, "3 qubits"),
        ({"noise": 5}, "flip rate"),
        ({"mitigator": "ibo"}, "'ibu'"),
        ({"mitigator": "mix"}, "gate errors"),
        ({"mitigator": "hammer"}, "no differentiable layer"),
        ({"angles": "free"}, "fixed"),
        ({"mitigator": "empirical-bayes", "prior_states": "product"}, "circuit's counts"),
        ({"gradient": "adjoint"}, "parameter-shift"),
        ({"learning_rate": -1}, "learning_rate"),
        ({"validation_fraction": 1}, "validation_fraction"),
        ({"epochs": 0}, "epochs"),
    ],
)
def test_a_bad_setting_is_named_and_leaves_no_old_fit_behind(exact, settings, cause):
    model = copy.deepcopy(exact).set_params(**settings)
    with refuses(cause):
        model.fit(X, Y)
    with pytest.raises(NotFittedError):
        model.predict(FEW)


def test_reversed_views_are_read_and_overflow_is_refused():
    with torch.no_grad():
        model = small().fit(FEW[::-1] / 1000, Y[::15][::-1])
    assert np.array_equal(model.predict_proba(FEW[::-1])[::-1].round(9), model.predict_proba(FEW).round(9))
    assert model.predict_proba(FEW[::-1][:1]).shape == (1, 3)
    with refuses("NaN"):
        small(learning_rate=1e300).fit(X, Y)


def test_progress_is_shown_when_asked_for(capsys):
    small().fit(FEW, Y[::15])
    assert not capsys.readouterr().err
    small(verbose=True).fit(FEW, Y[::15])
    assert "2/2" in capsys.readouterr().err


def test_the_module_refuses_a_front_end_of_another_width():
    with refuses("batch × 3"):
        MitigatedQNN(torch.nn.Linear(4, 2), classes=2, qubits=3)(torch.ones(5, 4))


def test_columns_and_labels_of_the_wrong_type_get_our_error():
    table = pd.DataFrame(X, columns=list("abcd"))
    for rows, labels in [
        (table.assign(day=pd.Timestamp("2020")), Y),
        (table.rename(columns={"a": 0}), Y),
        (table, Y.astype("S")),
    ]:
        with refuses():
            small().fit(rows, labels)


def test_a_module_in_half_precision_gives_the_logits_of_full_precision():
    torch.manual_seed(0)
    network = MitigatedQNN(torch.nn.Linear(3, 2), 2, qubits=2, shots=20_000, noise=0.05, mitigator="inverse")
    inputs = torch.randn(5, 3)
    full = network(inputs)
    with torch.autocast("cpu"):
        mixed = network(inputs)
    mixed.sum().backward()
    assert network.weights.grad.abs().sum() > 0
    for logits in (mixed, network.half()(inputs.half())):
        assert torch.allclose(logits.float(), full, atol=0.05)
