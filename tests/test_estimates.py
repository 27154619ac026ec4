"Estimates against closed forms, SciPy, Qiskit and mthree."

import warnings

import mthree
import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from qiskit.quantum_info import SparsePauliOp, hellinger_fidelity
from scipy.optimize import minimize
from scipy.spatial.distance import jensenshannon
from scipy.stats import entropy

from qem_nb import Calibration, QemWarning, make_mitigator, mitigate
from qem_nb.core.distributions import QuasiDistribution
from qem_nb.core.metrics import fidelity, jsd, kl, tvd
from qem_nb.noise.channel import qubit_matrix
from qem_nb.noise.readout import ReadoutNoise
from qem_nb.sim.layers import ChannelLayer
from qem_nb.testing import refuses

A = Calibration.from_matrices([[[0.9, 0.2], [0.1, 0.8]]])
UNEQUAL = ReadoutNoise((0.01, 0.15, 0.06), (0.2, 0.02, 0.1))


def test_inverse_and_one_unfolding_step():
    result = mitigate({"0": 950, "1": 50}, A, "ibu", iterations=1)
    assert dict(result.quasi_probabilities) == approx({"0": 1.0714, "1": -0.0714}, abs=1e-4)
    assert dict(result) == approx({"0": 0.7828, "1": 0.2172}, abs=1e-4)
    assert mitigate({"0": 950, "1": 50}, A, result.method) == result


def test_nearest_distribution():
    assert dict(QuasiDistribution.from_vector([0.6, 0.5, -0.1, 0]).nearest()) == approx(
        {"00": 0.55, "01": 0.45}
    )


@pytest.mark.parametrize("method", ["raw", "inverse", "ibu", "least-squares"])
def test_the_expectation_is_the_same_whatever_the_method(method):
    z = mitigate({"0": 6500, "1": 3500}, A, method).expectation("Z")
    assert (z.value, z.stderr) == approx((0.2857, 0.0136), abs=5e-5)


@pytest.mark.parametrize(
    "method, slope", [("raw", -0.7573), ("inverse", -0.8415), ("ibu", -0.8415), ("least-squares", -0.8415)]
)
def test_gradient_through_mitigation(method, slope):
    cal, theta = (
        Calibration.from_rates([0.02], [0.08]),
        torch.tensor(1.0, dtype=torch.float64, requires_grad=True),
    )
    ideal = torch.stack([torch.cos(theta / 2) ** 2, torch.sin(theta / 2) ** 2])
    p = make_mitigator(method).as_layer(cal)(ChannelLayer(cal.channel())(ideal), 10**9)
    assert torch.autograd.grad(p[0] - p[1], theta)[0].item() == approx(slope, abs=1e-4)


@given(st.integers(0, 10_000))
def test_least_squares_agrees_with_scipy(seed):
    rng, matrix = np.random.default_rng(seed), UNEQUAL.channel().matrix()
    counts = UNEQUAL.sample(rng.dirichlet(np.full(8, 0.2)), 50, rng)
    simplex = {"bounds": [(0, 1)] * 8, "constraints": {"type": "eq", "fun": lambda p: p.sum() - 1}}
    oracle = minimize(
        lambda p: ((matrix @ p - counts / 50) ** 2).sum(), counts / 50, method="SLSQP", tol=1e-15, **simplex
    )
    ours = mitigate(counts, Calibration.from_rates(UNEQUAL.e0, UNEQUAL.e1), "least-squares", shots=50)
    assert ours.probabilities.to_vector() == approx(oracle.x, abs=1e-5)


@pytest.mark.parametrize("width", [3, 24])
def test_the_inverse_agrees_with_mthree(width):
    rng = np.random.default_rng(width)
    e0, e1 = rng.uniform(0.002, 0.03, width), rng.uniform(0.01, 0.09, width)
    qubits = rng.permutation(width).tolist()
    true = (
        rng.integers(0, 2, (8, width))[rng.integers(0, 8, 2000)]
        if width > 3
        else rng.integers(0, 2, (2000, 3))
    )
    samples = true ^ (rng.random(true.shape) < np.where(true, e1[qubits], e0[qubits]))
    result = mitigate(samples, Calibration.from_rates(e0, e1), "inverse", qubits=qubits)
    peer = mthree.M3Mitigation()
    peer.cals_from_matrices([qubit_matrix(*rates).astype(np.float32) for rates in zip(e0, e1)])
    expected = peer.apply_correction(
        {key: int(n) for key, n in result.counts.items()}, qubits, distance=width, method="direct"
    )
    assert tvd(result.probabilities, dict(expected.nearest_probability_distribution())) < 1e-4
    if width == 3:  # mthree's is the true inverse only where every string was seen
        assert dict(result.quasi_probabilities) == approx(dict(expected), abs=2e-5)


@pytest.mark.parametrize("group", [1, 3])
def test_the_error_bar_counts_covariance_and_the_calibration(group):
    rng, ghz = np.random.default_rng(0), np.array([0.7, 0, 0, 0, 0, 0, 0, 0.3])
    observable = {"ZII": 1, "IZI": 1, "IIZ": 1, "ZIZ": 0.5, "III": 2}
    estimates = [
        mitigate(
            UNEQUAL.sample(ghz, 2000, rng), UNEQUAL.calibrate(400, rng, group=group), "raw", shots=2000
        ).expectation(observable)
        for _ in range(600)
    ]
    values = [each.value for each in estimates]
    assert np.mean(values) == approx(3 * 0.4 + 0.5 + 2, abs=0.02)
    assert np.mean([each.stderr for each in estimates]) == approx(np.std(values), rel=0.08)


def test_a_sparse_pauli_op_means_the_same_in_either_order():
    operator = SparsePauliOp.from_sparse_list([("Z", [0], 2.0)], 2)
    assert mitigate({"01": 99}, None, "raw").expectation(operator).value == -2
    assert mitigate({"10": 99}, None, "raw", bit_order="big").expectation(operator).value == -2


def test_a_wide_parity_warns_and_a_narrow_one_does_not():
    rng = np.random.default_rng(0)
    result = mitigate(
        rng.random((2000, 127)) < 0.01, Calibration.from_rates([0.01] * 127, [0.03] * 127), "raw"
    )
    with pytest.warns(QemWarning, match="swamps"):
        result.expectation("Z" * 127)
    with warnings.catch_warnings(action="error"):
        assert result.expectation("I" * 125 + "ZZ").value == approx(1, abs=0.03)


def test_a_dead_qubit_matters_only_when_used():
    cal = Calibration.from_rates([0.1, 0.5, 0.9], [0.2, 0.52, 0.8])
    assert mitigate({"0": 9, "1": 1}, cal, "inverse", qubits=[0])["0"] == approx(1)
    assert mitigate({"0": 1, "1": 9}, cal, "inverse", qubits=[2])["0"] == approx(
        1
    )  # mostly wrong is still informative
    with refuses("Qubit 1"):
        mitigate({"0": 9}, cal, qubits=[1])


@given(st.integers(0, 10_000))
def test_metrics_agree_with_scipy_and_qiskit(seed):
    p, q = np.random.default_rng(seed).dirichlet(np.ones(8), 2)
    named_p, named_q = ({format(i, "03b"): x for i, x in enumerate(each)} for each in (p, q))
    for sides in [(p, q), (named_p, named_q), (named_p, q)]:
        assert kl(*sides) == approx(entropy(p, q)) and jsd(*sides) == approx(jensenshannon(p, q) ** 2)
        assert fidelity(*sides) == approx(hellinger_fidelity(named_p, named_q))
        assert tvd(*sides) == approx((p - q)[p > q].sum())
