import pytest
import torch

from qem_nb.sim.statevector import circuit_probabilities


def outputs_and_gradients(backend, wires, layers):
    generator = torch.Generator().manual_seed(10 * wires + layers)
    angles = (torch.pi * torch.rand(3, wires, generator=generator)).requires_grad_()
    weights = (2 * torch.pi * torch.rand(layers, wires, 3, generator=generator)).requires_grad_()
    probabilities = circuit_probabilities(angles, weights, backend)
    score = (probabilities * torch.randn(probabilities.shape, generator=generator)).sum()
    return probabilities, *torch.autograd.grad(score, (angles, weights))


@pytest.mark.parametrize("layers", range(1, 6))
@pytest.mark.parametrize("wires", range(2, 11))
def test_engines_agree_with_pennylane(wires, layers):
    expected = outputs_and_gradients("pennylane", wires, layers)
    for backend in ("fused", "torch"):
        found = outputs_and_gradients(backend, wires, layers)
        assert found[0].dtype == torch.float32
        torch.testing.assert_close(found, expected, atol=1e-5, rtol=0)
