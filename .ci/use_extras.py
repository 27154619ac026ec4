"A short real use of the qiskit and pennylane extras, which check-install runs with their oldest libraries."

import numpy as np
import pennylane as qml
import torch
from qiskit import QuantumCircuit
from qiskit_aer.noise import NoiseModel
from qiskit_aer.primitives import SamplerV2

from qem_nb import Device, calibrate, learn_noise, load_mitigator, make_mitigator, mitigate
from qem_nb.core.metrics import tvd
from qem_nb.hardware.runner import Runner
from qem_nb.integrations.qnode import MitigatedQNode
from qem_nb.integrations.sampler import MitigatedSampler
from qem_nb.sim.noisy import Simulator

SHOTS = 8000
QUBITS = [1, 2]  # Manila's qubit 2 misreads often
BELL = {"00": 0.5, "11": 0.5}

device = Device.snapshot("manila")
runner = Runner("fake_manila", folder="jobs", seed=0)
calibration = calibrate(runner, QUBITS, shots=SHOTS)
assert np.allclose(calibration.rates(QUBITS), device.calibration.rates(QUBITS), atol=0.02)

bell = QuantumCircuit(2)
bell.h(0)
bell.cx(0, 1)
bell.measure_all()
circuit = device.transpile(bell, layout=QUBITS)
(counts,) = runner.run([circuit], SHOTS)
assert tvd(mitigate(counts, calibration, circuit=circuit).probabilities, BELL) < tvd(counts, BELL) / 2
assert tvd(Simulator(device).probabilities([circuit])[0], counts) < 0.03

make_mitigator("ibu", iterations=3).save("model.safetensors")  # no weights: older safetensors corrupts it
assert load_mitigator("model.safetensors").iterations == 3

noise = NoiseModel.from_backend_properties(runner.backend.properties())
sampler = SamplerV2(seed=0, options={"backend_options": {"noise_model": noise}})
(result,) = MitigatedSampler(sampler, calibration).run([circuit], shots=SHOTS).result()
assert tvd(result.data.meas.get_counts(), BELL) < tvd(result.metadata["raw"].meas.get_counts(), BELL) / 2


@qml.set_shots(SHOTS)
@qml.qnode(qml.device("qiskit.aer", wires=3, noise_model=noise, seed_simulator=0))
def rotation(theta):
    qml.RY(theta, 2)
    return qml.probs(wires=[2])


theta = torch.tensor(1.0, dtype=torch.float64, requires_grad=True)
p = MitigatedQNode(rotation, calibration, qubits=[2])(theta)
z = p[0] - p[1]
(slope,) = torch.autograd.grad(z, theta)
assert abs(z - theta.cos()) < 0.07 and abs(slope + theta.sin()) < 0.07, (z, slope)

model = learn_noise(runner, circuit, shots=1000, randomisations=2)
low, high = mitigate(counts, calibration, model, circuit=circuit).ideal_expectation("ZZ").interval(0.99)
assert model.pairs == [(1, 2)] and 0.8 < low < 1 <= high + 0.02, (low, high)
