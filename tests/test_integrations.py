"The QNode layer and the sampler wrapper, in their libraries' own bit orders."

import numpy as np
import pennylane as qml
import torch
from pytest import approx
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import Parameter
from qiskit.primitives import StatevectorSampler
from qiskit_aer.noise import NoiseModel, ReadoutError
from qiskit_aer.primitives import SamplerV2

from qem_nb import Calibration
from qem_nb.integrations.qnode import MitigatedQNode
from qem_nb.integrations.sampler import MitigatedSampler
from qem_nb.testing import refuses

E0, E1 = [0.01, 0.15, 0.0], [0.25, 0.02, 0.1]
CAL = Calibration.from_rates(E0, E1)


def test_a_sweep_with_two_registers_keeps_its_shape_and_loses_its_noise():
    noise = NoiseModel()
    angle = Parameter("angle")
    for qubit, (e0, e1) in enumerate(zip(E0, E1)):
        noise.add_readout_error(ReadoutError([[1 - e0, e0], [e1, 1 - e1]]), [qubit])
    circuit = QuantumCircuit(QuantumRegister(3), ClassicalRegister(2, "pair"), ClassicalRegister(1, "flag"))
    circuit.x(0)
    circuit.ry(angle, 2)
    circuit.measure([1, 0, 2], [0, 1, 2])
    sampler = SamplerV2(seed=0, options={"backend_options": {"noise_model": noise}})
    job = MitigatedSampler(sampler, CAL).run([(circuit, [[0], [np.pi]], 4000)])
    (result,) = job.result()
    assert job.done() and result.data.shape == (2,) and result.data.pair.num_shots == 4000
    for index, flag in enumerate("01"):
        assert result.metadata["raw"].pair[index].get_counts()["10"] < 3000
        assert result.data.pair[index].get_counts()["10"] > 3850
        assert result.data.flag[index].get_counts()[flag] > 3900
        assert result.metadata["mitigated"][index][f"{flag}10"] > 0.95


def test_the_sampler_refuses_before_it_runs():
    circuit = QuantumCircuit(4)
    circuit.measure_all()
    with refuses("Qubit 3 is not calibrated"):
        MitigatedSampler(StatevectorSampler(), CAL).run([circuit])
    with refuses("SamplerV2"):
        MitigatedSampler("aer", CAL)


def test_a_torch_layer_gives_the_noiseless_output_and_gradient():
    def layer(decay):
        @qml.qnode(qml.device("default.mixed", wires=2))
        def circuit(inputs, weights):
            qml.AngleEmbedding(inputs, range(2), "Y")
            qml.CRY(weights, [0, 1])
            for wire in range(2):
                qml.AmplitudeDamping(decay[wire], wire)
            return qml.probs()

        return qml.qnn.TorchLayer(
            circuit, {"weights": 1}, lambda weights: torch.nn.init.constant_(weights, 0.7)
        )

    def output_and_gradient(model):
        output = model(torch.tensor([[2.0, 0.5], [1.0, 1.5]]))
        (gradient,) = torch.autograd.grad(output[0, 3], list(model.parameters()))
        return [*output.ravel().tolist(), gradient.item()]

    mitigated = MitigatedQNode(layer([0.1, 0.25]), Calibration.from_rates([0] * 3, E1), qubits=[2, 0])
    assert output_and_gradient(mitigated) == approx(output_and_gradient(layer([0.0, 0.0])), abs=1e-4)
