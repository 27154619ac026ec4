import numpy as np
import pytest
import torch
from pytest import approx

from qem_nb import Device
from qem_nb.core.errors import refuses
from qem_nb.qnn.ansatze import qust_ansatz
from qem_nb.qnn.qust import CircuitClassifier, train_qust
from qem_nb.sim.compiled import CompiledAnsatz, pauli_features
from qem_nb.sim.noisy import Simulator
from qem_nb.studies.benchmarks.noisy_qnn_step import steps


def test_the_exact_channel_and_its_gradient_agree_with_default_mixed():
    ours, pennylane = steps("ry-crx", 2)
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


def test_the_trainer_names_bad_input():
    device = Device.snapshot("lima")
    model = CircuitClassifier(qust_ansatz("ry-rz-cnot"), 2, device)
    inputs = np.ones((3, 16))
    with refuses("label from 0 to 1"):
        train_qust(model, inputs, [0, 1, 2], [device])
    with refuses("16 amplitudes, found 8"):
        train_qust(model, inputs[:, :8], [0, 1, 1], [device])
    with refuses("empty row"):
        train_qust(model, 0 * inputs, [0, 1, 1], [device])
    with refuses("CSC of at least 0.999"):
        train_qust(model, inputs, [0, 1, 1], [device], min_csc=0.999)
