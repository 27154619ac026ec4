"`MitigatedQNode` on a noisy detector gives what the same QNode gives on a perfect one."

import numpy as np
import pennylane as qml
import pytest
import torch
from pennylane import numpy as pnp
from pytest import approx

from qem_nb import Calibration
from qem_nb.integrations.qnode import MitigatedQNode
from qem_nb.noise.channel import Channel
from qem_nb.testing import refuses

E0, E1 = [0.01, 0.15, 0.0], [0.25, 0.02, 0.1]
CAL = Calibration.from_rates(E0, E1)
ANGLES = [0.7, 1.9]
HERMITIAN = np.array([[1, 2 - 1j], [2 + 1j, -3]])


def misread(wire, e0, e1):
    chances = np.array([1 - e0, e1, e0, 1 - e1])
    return qml.QubitChannel(list((np.sqrt(chances) * np.eye(4)).reshape(4, 2, 2)), wire)


class Misreading(qml.devices.DefaultMixed):
    "Reads its i-th wire with the rates `E0[i]` and `E1[i]`. It gives only what bits can."

    runs = 0

    def execute(self, circuits, execution_config=None):
        noisy = []
        for tape in circuits:
            assert all(
                isinstance(each, qml.measurements.ProbabilityMP) and each.obs is None
                for each in tape.measurements
            )
            flips = [misread(*each) for each in zip(self.wires, E0, E1)]
            noisy.append(tape.copy(operations=[*tape.operations, *flips]))
        self.runs += len(noisy)
        return super().execute(noisy, execution_config)


def qnodes(measure, wires=(0, 1, 2), **keywords):
    def circuit(angles):
        qml.RY(angles[..., 0], wires[0])
        qml.RX(angles[..., 1], wires[1])
        qml.CNOT([wires[0], wires[2]])
        qml.RY(0.4, wires[2])
        return measure(angles)

    return qml.QNode(circuit, Misreading(wires, seed=0), **keywords), qml.QNode(
        circuit, qml.device("default.qubit", wires)
    )


def flat(output):
    parts = output if isinstance(output, tuple | list) else [output]
    return qml.math.concatenate([qml.math.reshape(each, (-1,)) for each in parts])


MEASUREMENTS = {
    "one wire": lambda _: qml.expval(qml.Z(1)),
    "backwards": lambda _: [qml.expval(qml.Z(wire)) for wire in (2, 1, 0)],
    "three bases": lambda _: qml.expval(
        0.3 * qml.I(0) + qml.X(2) @ qml.X(0) - 2 * qml.Y(1) + qml.Z(0) @ qml.Z(1)
    ),
    "trainable weight": lambda angles: qml.expval(
        qml.Hamiltonian([angles[0], angles[1]], [qml.Z(0), qml.Y(1)])
    ),
    "matrices": lambda _: qml.expval(
        2 * qml.Hermitian(HERMITIAN, 1) @ qml.Z(0) + qml.Projector([1, 0], [2, 0])
    ),
    "variances": lambda _: (qml.var(qml.Z(0) + 2 * qml.X(2)), qml.var(qml.Hermitian(HERMITIAN, 1))),
    "mixed": lambda _: (qml.probs(wires=[2, 1]), qml.expval(qml.X(0)), qml.probs(wires=0)),
    "probabilities": lambda _: qml.probs(),
}


@pytest.mark.parametrize("name", MEASUREMENTS)
def test_values_and_gradients_are_the_noiseless_ones(name):
    noisy, perfect = qnodes(MEASUREMENTS[name])
    mitigated = MitigatedQNode(noisy, CAL, "inverse" if name == "probabilities" else "auto")

    def cost(model):
        return lambda angles: qml.math.sum(qml.math.sin(flat(model(angles))))

    angles = pnp.array(ANGLES)
    slopes = qml.grad(cost(perfect))(angles)
    assert type(mitigated(angles)) is type(perfect(angles)) or name != "backwards"
    assert flat(mitigated(np.array(ANGLES))).tolist() == approx(flat(perfect(angles)).tolist(), abs=1e-4)
    assert qml.grad(cost(mitigated))(angles) == approx(slopes, abs=1e-3)
    tensor = torch.tensor(ANGLES, dtype=torch.float64, requires_grad=True)
    assert torch.autograd.grad(cost(mitigated)(tensor), tensor)[0].tolist() == approx(
        slopes.tolist(), abs=1e-3
    )


@pytest.mark.parametrize(
    "calibration, keywords",
    [
        (CAL, {"method": "inverse"}),
        (Calibration.from_matrices(Channel.from_rates(E0, E1).matrix()), {}),
        (Calibration.from_rates(E0[::-1], E1[::-1], qubits=[9, 4, 7]), {"qubits": [7, 4, 9]}),
        (CAL, {"qubits": {"c": 2, "a": 0}}),
        (CAL, {"qubits": [0, 2]}),
    ],
)
def test_named_wires_and_a_batch(calibration, keywords):
    noisy, perfect = qnodes(
        lambda _: (qml.expval(qml.Z("a")), qml.expval(qml.X("c") @ qml.X("a"))), ["a", "b", "c"]
    )
    batch = np.array([ANGLES, [2.0, 0.1], [0.3, 0.3]])
    assert np.array(MitigatedQNode(noisy, calibration, **keywords)(batch)) == approx(
        np.array(perfect(batch)), abs=1e-6
    )


def test_shots_and_the_parameter_shift_rule():
    noisy, _ = qnodes(lambda _: [qml.expval(qml.Z(0)), qml.expval(qml.Z(1))])
    mitigated = MitigatedQNode(qml.set_shots(noisy, 20_000), CAL)
    assert mitigated(np.array(ANGLES)) == approx(np.cos(ANGLES), abs=0.03) and noisy.device.runs == 1
    assert qml.grad(lambda angles: sum(mitigated(angles)))(pnp.array(ANGLES)) == approx(
        -np.sin(ANGLES), abs=0.03
    )
    twice = MitigatedQNode(qml.set_shots(noisy, [10_000, 20_000]), CAL)(np.array(ANGLES))
    assert np.array(twice) == approx(np.cos([ANGLES] * 2), abs=0.04)


def test_a_torch_layer_of_expectation_values():
    def layer(device):
        @qml.qnode(device)
        def circuit(inputs, weights):
            qml.AngleEmbedding(inputs, range(3), "Y")
            qml.CRY(weights, [0, 1])
            return [qml.expval(qml.Z(wire)) for wire in range(3)]

        return qml.qnn.TorchLayer(circuit, {"weights": 1}, {"weights": torch.tensor(0.7)})

    def output_and_gradient(model):
        output = model(torch.tensor([[2.0, 0.5, 0.1], [1.0, 1.5, 3.0]]))
        (gradient,) = torch.autograd.grad(output[0, 1], list(model.parameters()))
        assert output.shape == (2, 3) and output.dtype == torch.float32
        return [*output.ravel().tolist(), gradient.item()]

    inner = layer(Misreading(3))
    original = inner.qnode
    expected = output_and_gradient(layer(qml.device("default.qubit")))
    assert (
        output_and_gradient(MitigatedQNode(inner, CAL)) == approx(expected, abs=1e-5)
        and inner.qnode is original
    )


def test_a_whole_chips_calibration_goes_by_wire_number():
    noisy, perfect = qnodes(MEASUREMENTS["backwards"])
    chip = Calibration.from_rates([*E0, *[0.5] * 30], [*E1, *[0.5] * 30])
    assert MitigatedQNode(noisy, chip)(np.array(ANGLES)) == approx(perfect(np.array(ANGLES)))


@pytest.mark.parametrize(
    "measure, keywords, cause",
    [
        (lambda _: qml.counts(), {}, "Counts and samples"),
        (lambda _: qml.state(), {}, "qml.expval"),
        (lambda _: qml.probs(wires=[0, 1]), {"qubits": [0, 1, 2]}, "3 measured wires"),
        (lambda _: qml.expval(qml.Z(2) @ qml.Z(0)), {"qubits": [0, 2]}, "Cannot tell"),
        (lambda _: qml.expval(qml.Z(2)), {"qubits": {0: 0}}, "none for 2"),
    ],
)
def test_refusals_cost_no_shots(measure, keywords, cause):
    noisy, _ = qnodes(measure)
    with refuses(cause):
        MitigatedQNode(noisy, CAL, **keywords)(np.array(ANGLES))
    assert noisy.device.runs == 0


def test_a_plain_function_must_give_probabilities():
    one = Calibration.from_rates([0.1], [0.2])
    assert MitigatedQNode(lambda: np.array([0.9, 0.1]), one, "inverse", shots=100)().tolist() == approx(
        [1, 0]
    )
    with refuses("wrap the QNode itself"):
        MitigatedQNode(lambda: torch.tensor([0.9, 0.7], requires_grad=True), one, shots=100)()


def test_a_trainable_matrix_is_refused_and_not_given_a_zero_gradient():
    noisy, _ = qnodes(lambda angles: qml.expval(qml.Hermitian(angles[0] * np.eye(2), 0)))
    with refuses("trainable matrix"):
        qml.grad(MitigatedQNode(noisy, CAL))(pnp.array(ANGLES))


def test_a_calibration_of_the_same_numbers_in_another_order_needs_the_qubits():
    noisy, perfect = qnodes(MEASUREMENTS["one wire"])
    reordered = Calibration.from_rates(E0, E1, qubits=[1, 0, 2])
    with refuses("its own order"):
        MitigatedQNode(noisy, reordered)(np.array(ANGLES))
    value = MitigatedQNode(noisy, reordered, qubits=[1, 0, 2])(np.array(ANGLES))
    assert value == approx(perfect(np.array(ANGLES)))


@pytest.mark.parametrize("diff_method", ["backprop", "parameter-shift"])
def test_lone_probabilities_stay_a_tensor_that_an_autograd_cost_can_use(diff_method):
    @qml.qnode(qml.device("default.mixed", wires=1), diff_method=diff_method)
    def noisy(theta):
        qml.RY(theta, 0)
        qml.BitFlip(0.05, 0)
        return qml.probs(0)

    mitigated = MitigatedQNode(noisy, Calibration.from_rates([0.05], [0.05]), "inverse")
    theta, target = pnp.array(1.0), pnp.array([0.0, 1.0], requires_grad=False)

    def cost(theta):
        p = mitigated(theta)
        return pnp.mean((target - p) ** 2) + pnp.sum(pnp.stack([p, p * target])[1]) - pnp.log(p[0])

    def exact(theta):
        stays = pnp.cos(theta / 2) ** 2
        return stays**2 + 1 - stays - pnp.log(stays)

    assert torch.allclose(mitigated(theta).detach()[1], torch.tensor(np.sin(0.5) ** 2))
    assert float(cost(theta)) == approx(exact(theta))
    assert float(target @ mitigated(theta) + pnp.dot(target, 2 * mitigated(theta))) == approx(
        3 * np.sin(0.5) ** 2
    )
    assert qml.grad(cost)(theta) == approx(qml.grad(exact)(theta))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("wires", [[1], [2, 0]])
def test_probabilities_of_some_wires_take_the_whole_devices_calibration(wires):
    noisy, perfect = qnodes(lambda _: qml.probs(wires=wires))
    mitigated = MitigatedQNode(noisy, CAL, "inverse")(np.array(ANGLES))
    assert isinstance(mitigated, torch.Tensor) and mitigated.numpy() == approx(perfect(np.array(ANGLES)))


def test_probabilities_of_reordered_wires_are_refused_until_the_qubits_are_given():
    noisy, perfect = qnodes(lambda _: qml.probs(wires=[2, 1, 0]))
    with refuses("its own order"):
        MitigatedQNode(noisy, CAL, "inverse")(np.array(ANGLES))
    for qubits in ([2, 1, 0], {0: 0, 1: 1, 2: 2}):
        mitigated = MitigatedQNode(noisy, CAL, "inverse", qubits=qubits)(np.array(ANGLES))
        assert mitigated.numpy() == approx(perfect(np.array(ANGLES)))


def test_a_second_derivative_through_a_named_method_is_refused():
    noisy, _ = qnodes(MEASUREMENTS["one wire"])
    with refuses("Second derivatives"):
        qml.jacobian(qml.grad(MitigatedQNode(noisy, CAL, "inverse")))(pnp.array(ANGLES))
