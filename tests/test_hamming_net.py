"hamming-net against mthree and known truths, at every kind of width; and what it shares with the default."

import json
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from qem_nb import Calibration, Distribution, QemError, make_mitigator, mitigate, mitigate_many
from qem_nb.core.bits import merge
from qem_nb.core.counts import Counts
from qem_nb.core.metrics import tvd
from qem_nb.mitigators.methods.hamming_net.dense import WEIGHTS_FILE
from qem_nb.noise.readout import ReadoutNoise
from qem_nb.studies.hamming_net.trials import Trial, marginal_errors, observed, try_state
from qem_nb.studies.leaderboard.suite import random_noise
from qem_nb.testing import refuses

both = pytest.mark.parametrize("method", ["auto", "hamming-net"])


def ours_and_mthree(state, width, shots, key, seeds=3):
    trials = [Trial(state, width, shots, method) for method in ("hamming-net", "mthree")]
    return np.array([[try_state(each, seed)[key] for seed in range(seeds)] for each in trials])


def test_a_result_names_the_weights_that_made_it():
    counts = {"001": 61, "110": 48, "011": 9, "100": 7, "000": 3}
    cal = Calibration.from_rates([0.01, 0.1, 0.02], [0.05, 0.02, 0.12])
    result = mitigate(counts, cal, "hamming-net")
    assert result.method == "hamming-net-v2" and mitigate(counts, cal, result.method) == result
    assert [result["001"], result["110"]] == approx([0.500990, 0.453390], abs=1e-4)
    assert WEIGHTS_FILE.stat().st_size < 2e6


# The route `sample` rounds at random, so its last digits can follow the processor. test_default.py holds it statistically.
@pytest.mark.parametrize(
    "case",
    json.loads(Path(__file__).with_name("hamming-net-v2.json").read_text()),
    ids=lambda case: case["route"],
)
def test_the_shipped_weights_keep_their_answers(case):
    result = mitigate(case["counts"], Calibration.from_rates(case["e0"], case["e1"], 4000), case["method"])
    assert result.route == case["route"]
    assert {key: result[key] for key in case["likeliest"]} == approx(case["likeliest"], abs=1e-4)


@pytest.mark.parametrize("state, width", [("ghz", 5), ("w", 7), ("product", 9), ("variational", 8)])
def test_it_beats_mthree_with_few_shots(state, width):
    ours, peer = ours_and_mthree(state, width, 128, "tvd", 6).mean(axis=1)
    assert ours < 0.85 * peer


def test_it_invents_no_structure():
    assert ours_and_mthree("uniform", 6, 1024, "tvd")[0].max() < 0.03
    for state in ("2% beside a peak", "2% far from the peaks"):
        for width in (5, 12, 27):
            assert ours_and_mthree(state, width, 8192, "last")[0] == approx(0.02, abs=0.01)


@pytest.mark.parametrize("width", [15, 127, 156])
def test_unequal_peaks_on_wide_registers(width):
    rng = np.random.default_rng(width)
    truth = Distribution(rng.integers(2, size=(4, width), dtype=np.uint8), np.array([0.55, 0.3, 0.12, 0.03]))
    noise = random_noise(width, rng)
    assert (
        tvd(mitigate(observed(truth, noise, 8192, rng), noise.calibrate(4000, rng), "hamming-net"), truth)
        < 0.02
    )


@both
def test_a_broad_wide_state_keeps_its_marginals(method):
    rng, width = np.random.default_rng(0), 60
    prepared = rng.integers(2, size=(8192, width), dtype=np.uint8)
    prepared[:, 41] = prepared[:, 7]  # far apart, so that no window sees the pair
    checks, noise = np.isin(np.arange(width), [7, 41])[None], random_noise(width, rng)
    counts = noise.misread(prepared, rng)
    result = mitigate(counts, noise.calibrate(4000, rng), method)
    assert (np.array(marginal_errors(result.probabilities, checks)) < marginal_errors(counts, checks)).all()
    assert (
        result.marginal([7, 41]).probabilities.expectation("ZZ")
        > counts.frequencies().marginal([7, 41]).expectation("ZZ") - 0.01
    )


@both
def test_with_endless_shots_it_is_the_inverse(method):
    cal, rng = Calibration.from_rates([0.02, 0.2, 0], [0.25, 0.05, 0.1]), np.random.default_rng(0)
    truth = rng.dirichlet(np.ones(8))
    assert mitigate(cal.channel().apply(truth), cal, method, shots=10**9).probabilities.to_vector() == approx(
        truth, abs=1e-5
    )


@both
def test_a_full_matrix_and_an_inverted_qubit(method):
    rng, truth = np.random.default_rng(0), np.array([0, 0.7, 0, 0, 0, 0, 0.3, 0])
    for noise in (
        ReadoutNoise((0.1, 0.1, 0.01), (0.15, 0.15, 0.03), pairs=((0, 1),), correlation=0.8),
        ReadoutNoise((0.9, 0.02, 0), (0.95, 0.05, 0)),
    ):
        found = mitigate(
            noise.sample(truth, 8192, rng),
            Calibration.from_matrices(noise.channel().matrix()),
            method,
            shots=8192,
        )
        assert tvd(found.probabilities.to_vector(), truth) < 0.03


@both
@given(
    st.integers(4, 9),
    st.sampled_from([1, 30, 2000, 10**7]),
    st.sampled_from([0, 0.02, 0.3]),
    st.integers(0, 99),
)
@pytest.mark.filterwarnings("ignore:No distribution was found")
def test_a_batch_gets_what_each_gets_alone(method, width, shots, error, seed):
    rng = np.random.default_rng(seed)
    cal = Calibration.from_rates(*rng.uniform(0, error, (2, width)), 3000 if seed % 2 else None)
    states = [rng.dirichlet(np.full(2**width, peaks / 2**width)) for peaks in np.geomspace(1, 500, 16)]
    tallies = rng.multinomial(shots, cal.channel().apply(np.array(states))).tolist()
    batch = [{f"{index:0{width}b}": count for index, count in enumerate(each) if count} for each in tallies]
    bit_order = "big" if seed % 3 else "little"
    if bit_order == "big":
        batch = [{key[::-1]: count for key, count in each.items()} for each in batch]
    together = mitigate_many(batch, cal, method, bit_order=bit_order)
    for index in (0, 5, -1):
        alone = mitigate(batch[index], cal, method, bit_order=bit_order)
        assert together[index].counts == alone.counts
        assert tvd(together[index].probabilities, alone.probabilities) < 1e-3


def test_the_layers_gradient_is_the_true_one():
    layer = make_mitigator("hamming-net").as_layer(Calibration.from_rates([0.02, 0.1], [0.2, 0.05]))
    frequencies = torch.tensor([[0.41, 0.13, 0.19, 0.27]], dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(lambda each: layer(each, 300), frequencies, eps=1e-8, atol=1e-4)


@both
@given(
    st.sampled_from([1, 2, 7, 11, 15, 17, 40]),
    st.integers(1, 60),
    st.sampled_from([1, 3, 10**4, 10**12]),
    st.floats(0, 0.4),
    st.integers(0, 99),
)
# Arbitrary counts often contradict their calibration.
@pytest.mark.filterwarnings("ignore:No distribution was found")
def test_any_counts_give_a_distribution_unless_refused(method, width, strings, most, error, seed):
    rng = np.random.default_rng(seed)
    counts = Counts(
        *merge(
            (rng.random((strings, width)) < rng.random()).astype(np.uint8),
            rng.integers(1, most + 1, strings) * 1.0,
        )
    )
    calibration = Calibration.from_rates(*rng.uniform(0, error, (2, width)))
    try:
        weights = mitigate(counts, calibration, method).probabilities.weights
    except QemError as refusal:
        assert error and "No distribution agrees" in str(refusal)
        return
    assert weights.min() > 0 and weights.sum() == approx(1)


@pytest.mark.parametrize("width, flips", [(17, 0.5), (127, 0.002)])
def test_a_million_shots_and_100_000_outcomes_fit_in_memory(width, flips):
    rng = np.random.default_rng(0)
    samples = np.vstack([rng.random((100_000, width), np.float32) < flips + 0.006 for _ in range(10)]).astype(
        np.uint8
    )
    tracemalloc.start()
    result = mitigate(samples, Calibration.from_rates([0.006] * width, [0.03] * width))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(result.counts) > 80_000 and peak < 1.5e9 and result.probabilities.weights.sum() == approx(1)
    with refuses("50,000"):
        mitigate(result.counts, Calibration.from_rates([0.006] * width, [0.03] * width), "ibu")


def test_without_a_calibration_it_takes_readout_to_be_perfect():
    counts = {"001": 70, "110": 50, "011": 8}
    assert mitigate(counts, None, "hamming-net") == mitigate(
        counts, Calibration.from_rates([0] * 3, [0] * 3), "hamming-net"
    )
    with refuses("needs a calibration"):
        mitigate(counts)
