from dataclasses import replace

import numpy as np
import pytest
import torch
from pytest import approx
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector
from qiskit.circuit.library import real_amplitudes
from qiskit.primitives import StatevectorSampler
from qiskit_ibm_runtime import SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from sklearn.datasets import load_wine
from torch.distributions import Categorical, kl_divergence
from torch.nn.functional import batch_norm, cross_entropy

from qem_nb import Device
from qem_nb.mitigators.learning.fitting import cosine_rate
from qem_nb.qnn.csc import csc
from qem_nb.qnn.quantumnat import QuantumNAT
from qem_nb.qnn.qust import CircuitClassifier, descend_loss, plain_loss, qust_loss, train_qust
from qem_nb.sim.compiled import CompiledAnsatz, pauli_features
from qem_nb.sim.noisy import Simulator
from qem_nb.studies.benchmarks.noisy_qnn_step import noisy_task, our_step, pennylane_torch_step
from qem_nb.studies.qust.ansatze import qust_ansatz
from qem_nb.studies.qust.design import Days, Design
from qem_nb.studies.qust.training import run_trial
from qem_nb.testing import refuses


def test_the_exact_channel_and_its_gradient_agree_with_default_mixed():
    task = noisy_task("ry-crx", 2)
    ours, pennylane = our_step(task), pennylane_torch_step(task)
    assert ours() == approx(pennylane(), abs=1e-6) and np.abs(ours()[:-1]).max() > 1e-3


@pytest.mark.parametrize("name, layout", [("manila", [4, 3, 2, 1]), ("brisbane", [3, 1, 2, 4])])
def test_it_agrees_with_the_circuit_engine_readout_included(name, layout):
    device = Device.snapshot(name)
    compiled = CompiledAnsatz(qust_ansatz("rx-rz-crx"), device, layout)
    weights = np.random.default_rng(0).normal(size=56)
    (read,) = Simulator(device).probabilities([compiled.circuit.assign_parameters(weights)])
    z = [read @ (1 - 2 * (np.arange(16) >> bit & 1)) for bit in range(4)]
    all_zeros = pauli_features(np.eye(16)[:1])
    (found,) = compiled.expectations(torch.tensor(weights), all_zeros, device)
    assert found.tolist() == approx(z, abs=1e-10)


def test_trajectories_average_to_the_channel_gradients_included():
    device = Device.snapshot("quito")
    rng = np.random.default_rng(0)
    compiled = CompiledAnsatz(qust_ansatz("ry-rz-cnot"), device)
    features = pauli_features(rng.random((1, 16)))
    weights = torch.tensor(rng.normal(size=24), requires_grad=True)

    def value_and_gradient(day, draw=None):
        z = compiled.expectations(weights, features, day, draw)[0]
        return np.concatenate([z.tolist(), torch.autograd.grad(z[1], weights)[0]])

    draws = np.array([value_and_gradient(device, rng) for _ in range(3000)])
    margin = 4.5 * draws.std(axis=0) / np.sqrt(len(draws)) + 1e-9
    assert (np.abs(draws.mean(axis=0) - value_and_gradient(device)) < margin).all()
    assert (np.abs(draws.mean(axis=0) - value_and_gradient(None)) > margin).any()


@pytest.mark.parametrize("pairs", [[], [(2, 0)], [(0, 1), (1, 0), (3, 4), (2, 1), (4, 0)]])
def test_outcome_chances_agree_with_the_circuit_engine_however_qubits_are_paired(pairs):
    device = Device.snapshot("quito")
    rng = np.random.default_rng(0)
    ansatz = QuantumCircuit(5)
    for qubit, angle in enumerate(ParameterVector("a", 5)):
        ansatz.ry(angle, qubit)
    for pair, angle in zip(pairs, ParameterVector("b", 5)):
        ansatz.crx(angle, *pair)
    compiled = CompiledAnsatz(ansatz, device, [4, 0, 3, 2, 1])
    weights = rng.normal(size=ansatz.num_parameters)
    (expected,) = Simulator(device).probabilities([compiled.circuit.assign_parameters(weights)])
    all_zeros = pauli_features(np.eye(32)[:1]).numpy()
    assert compiled.probabilities(weights, all_zeros, device)[0] == approx(expected, abs=1e-10)


@pytest.mark.parametrize("method", ["noise-free", "injection", "quantumnat", "qust", "undetached"])
def test_training_agrees_with_torchs_gradients_and_adam(method):
    days = [Device.snapshot("quito"), Device.snapshot("quito").scaled(0.3, 0.5)]
    rng = np.random.default_rng(0)
    features = pauli_features(rng.random((40, 16)) ** 4)
    labels = torch.tensor(rng.integers(2, size=40))
    kind = QuantumNAT if method == "quantumnat" else CircuitClassifier
    ours = kind(qust_ansatz("ry-rz-cnot"), 2, days[0], scale=3)
    theirs = CircuitClassifier(ours.compiled, 2, days[0], scale=3)

    def by_autograd(features, labels):
        if method == "quantumnat":
            z = theirs.compiled.expectations(theirs.weights, features, days[0])
            clipped = batch_norm(z, None, None, training=True, eps=1e-10).clamp(-2, 2)
            levels = torch.linspace(-2, 2, 6, dtype=z.dtype)
            nearest = levels[(clipped[..., None] - levels).abs().argmin(-1)]
            logits = theirs.logits(clipped + (nearest - clipped).detach())
            return cross_entropy(logits, labels) + 0.1 * (clipped - nearest).square().mean()
        loss = cross_entropy(theirs(features, days[0] if method == "injection" else None), labels)
        for day in days if method in ("qust", "undetached") else []:
            aim = theirs(features).detach() if method == "qust" else theirs(features)
            divergence = kl_divergence(Categorical(logits=aim), Categorical(logits=theirs(features, day)))
            loss = loss + csc(theirs.compiled.program, day) * divergence.mean() / 2
        return loss

    optimiser = torch.optim.Adam(theirs.parameters(), 0.1)
    batches = np.random.default_rng([0, 1])
    expected = []
    for step in range(5):
        batch = batches.integers(40, size=32)
        cosine_rate(optimiser, step / 5)
        optimiser.zero_grad()
        value = by_autograd(features[batch], labels[batch])
        value.backward()
        optimiser.step()
        expected.append(value.item())

    if method == "quantumnat":
        loss = ours.loss_on(days[0], "exact")
    elif method in ("qust", "undetached"):
        loss = qust_loss(ours, days, detach=method == "qust")
    else:
        loss = plain_loss(ours, days[0] if method == "injection" else None)
    assert descend_loss(ours, loss, features.numpy(), labels, 5, 32, 0.1, seed=0) == approx(
        expected, abs=1e-7
    )
    assert ours.weights.tolist() == approx(theirs.weights.tolist(), abs=1e-6)


def test_many_shots_score_as_the_exact_channel_does_and_one_does_not():
    design = Design("digits-4", "ry-rz-cnot", "exact", 60, Days("simulated-lima", 2), scale=10)
    trial = design.trial("noise-free")
    exact, many, one = (
        run_trial(replace(trial, shots=shots), 0)["rows"][0]["accuracy"] for shots in (0, 10**9, 1)
    )
    assert many == approx(exact, abs=1) and one < exact - 15


def test_the_trainer_names_bad_input():
    device = Device.snapshot("lima")
    model = CircuitClassifier(qust_ansatz("ry-rz-cnot"), 2, device, encoding="amplitudes")
    inputs = np.ones((3, 16))
    with refuses("label from 0 to 1"):
        train_qust(model, inputs, [0, 1, 2], [device])
    with refuses("16 amplitudes, found 8"):
        train_qust(model, inputs[:, :8], [0, 1, 1], [device])
    with refuses("empty row"):
        train_qust(model, 0 * inputs, [0, 1, 1], [device])
    with refuses("CSC of at least 0.999"):
        train_qust(model, inputs, [0, 1, 1], [device], min_csc=0.999)


@pytest.fixture(scope="module")
def wine():
    rows, labels = load_wine(return_X_y=True)

    def trained(rows):
        model = CircuitClassifier(real_amplitudes(2), 3, Device.snapshot("manila"), [3, 4], scale=5)
        train_qust(model, rows[::2], labels[::2], [Device.snapshot("manila")], steps=80)
        return model

    return rows, labels, trained


def test_any_columns_and_classes_whatever_their_units_and_origin(wine):
    rows, labels, trained = wine
    model, centred = trained(rows), (rows - rows.mean(axis=0)) * np.arange(1, 14)
    assert np.mean(model.predict(rows[1::2]) == labels[1::2]) > 0.85
    assert np.array_equal(trained(centred).predict(centred), model.predict(rows))
    restored = CircuitClassifier(model.compiled, 3, model.compiled.device)
    with refuses("train_qust first"):
        restored.predict(rows)
    restored.load_state_dict(model.state_dict())
    assert np.array_equal(restored.predict(rows), model.predict(rows))
    with refuses("13 columns"):
        model.predict(rows[:, 1:])


def test_it_predicts_through_a_sampler(wine):
    rows, _, trained = wine
    model = trained(rows)
    for sampler in (
        StatevectorSampler(seed=0),
        SamplerV2(FakeManilaV2(), options={"simulator": {"seed_simulator": 1}}),
    ):
        assert (
            np.mean(model.predict(rows[::9], sampler=sampler, shots=2000) == model.predict(rows[::9])) >= 0.9
        )


@pytest.mark.parametrize("classes", range(2, 12))
@pytest.mark.parametrize("qubits", range(2, 6))
def test_every_class_has_a_direction_in_which_it_wins(classes, qubits):
    head = CircuitClassifier(real_amplitudes(qubits, reps=0), classes, Device.snapshot("manila")).head
    scores = head @ head.T
    assert (np.diag(scores)[:, None] > scores + 0.05).sum() == classes * (classes - 1)
