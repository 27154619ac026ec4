"Any number of a result, against the inverse of the whole readout matrix, a closed form, or repeated runs."

import json
from functools import reduce

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from qiskit import QuantumCircuit
from scipy.stats import binom, binomtest, entropy

from qem_nb import Calibration, QemError, Weight, mitigate
from qem_nb.core.bits import all_outcomes, to_strings
from qem_nb.core.metrics import fidelity
from qem_nb.hardware.twirling import TwirledRun
from qem_nb.noise.readout import ReadoutNoise
from qem_nb.testing import refuses

pytestmark = pytest.mark.filterwarnings("ignore:The error swamps")


def detector(width, seed=0, worst=1):
    rng = np.random.default_rng([seed, 3])
    return ReadoutNoise(
        tuple(worst * rng.uniform(0, 0.02, width)), tuple(worst * rng.uniform(0.01, 0.05, width))
    )


def coins(chances, shots, rng):
    return (rng.random((shots, len(chances))) < chances).astype(np.uint8)


def exact(noise):
    return Calibration.from_rates(noise.e0, noise.e1)


def matches(event, key, order):
    bits = key[::-1] if order == "little" else key
    if isinstance(event, str):
        return all(wanted in ("x", found) for wanted, found in zip(event, key))
    if isinstance(event, Weight):
        return sum(bits[bit] == "1" for bit in event.bits) in event.ones
    return any(matches(each, key, order) for each in event)


def events(width):
    weights = st.builds(
        Weight,
        st.sets(st.integers(0, 3), min_size=1),
        st.lists(st.integers(0, width - 1), min_size=3, unique=True),
    )
    one = st.text("01xxx", min_size=width, max_size=width) | weights
    return st.lists(one | st.lists(one, max_size=3), min_size=1, max_size=2)


@given(st.data(), st.sampled_from([5, 14]), st.sampled_from(["little", "big"]))
def test_an_event_is_the_inverse_summed_over_its_strings(data, width, order):
    rng, noise = np.random.default_rng(width), detector(width, worst=5)
    counts = noise.misread(coins(np.linspace(0.05, 0.7, width), 300, rng), rng)
    inverse, keys = (
        noise.channel().solve(counts.frequencies().to_vector()),
        to_strings(all_outcomes(width), order),
    )
    chosen = data.draw(events(width))
    is_inside = np.array([all(matches(each, key, order) for each in chosen) for key in keys])
    found = mitigate(counts, exact(noise), "raw", bit_order=order).probability(*chosen)
    assert found.value == approx(inverse @ is_inside, abs=1e-9)


@pytest.mark.parametrize("width", [6, 15])
def test_post_selection_comes_after_the_correction(width):
    rng, noise = np.random.default_rng(0), detector(width, worst=2)
    counts = noise.misread(coins(np.linspace(0.1, 0.6, width), 20_000, rng), rng)
    bits, inverse = all_outcomes(width), noise.channel().solve(counts.frequencies().to_vector())
    inverse *= (bits[:, :3].sum(axis=1) == 1) & (bits[:, 3:].sum(axis=1) % 2 == 0)
    inverse /= inverse.sum()
    cal = noise.calibrate(10**12, rng)
    kept = (
        mitigate(counts, cal).given(Weight(1, bits=range(3))).given(Weight(range(0, 99, 2), range(3, width)))
    )
    z, one = kept.expectation("Z".rjust(width, "I")), kept.probability("1".rjust(width, "x"))
    mean = kept.mean(lambda key: key[-1] == "1")
    assert [(1 - z.value) / 2, one.value, mean.value] == approx([inverse @ bits[:, 0]] * 3, abs=1e-5)
    assert [z.stderr / 2, mean.stderr] == approx([one.stderr] * 2)
    assert kept.quasi_probabilities.to_vector() == approx(inverse, abs=1e-5)
    assert kept.marginal([0]).probability("1").value == approx(one.value)
    assert kept.marginal([0])["1"] == approx(one.value, abs=2 * one.stderr)
    assert all(key[-3:].count("1") == 1 for key in [*kept, *kept.counts])
    with refuses("post-selected"):
        kept.ideal_expectation("Z" * width)


def test_the_inverse_of_any_string_at_any_width():
    rng, noise = np.random.default_rng(0), detector(60)
    counts = noise.misread(coins(np.tile([0.002, 0.999, 0.002], 20), 500, rng), rng)
    quasi = mitigate(counts, exact(noise)).quasi_probabilities
    matrices = [np.linalg.inv(matrix) for _, matrix in noise.channel().factors]
    for key in ("010" * 20, "011" + "010" * 19, "111" + "010" * 19):
        scores = [matrix[int(bit), column] for matrix, bit, column in zip(matrices, key[::-1], counts.bits.T)]
        assert quasi[key] == approx(reduce(np.multiply, scores) @ counts.weights / 500)
    assert sum(quasi.marginal([0, 7]).values()) == approx(1) and quasi.get("01") is None
    with refuses("cannot be listed"):
        dict(quasi)


def test_with_perfect_readout_the_interval_is_wilsons():
    r = mitigate({"0" * 30: 97, "1" * 30: 3}, None, "raw")
    for event, hits in [("1" * 30, 3), (Weight(5), 0), (Weight([0, 30]), 100)]:
        assert r.probability(event).interval() == approx(
            binomtest(hits, 100).proportion_ci(method="wilson"), abs=1e-9
        )


def ones(key):
    return key.count("1")


def binomial_tail(width, chance, share):
    return (
        np.diff(binom.cdf(np.arange(-1, width + 1), width, chance).clip(0, share))
        @ np.arange(width + 1)
        / share
    )


@pytest.mark.parametrize(
    "width, shots, calibration_shots, number, truth",
    [
        (40, 400, 200, lambda r: r.probability(Weight(2)), binom.pmf(2, 40, 0.05)),
        (40, 400, 4000, lambda r: r.given(Weight(1, range(20))).probability("1".rjust(40, "x")), 1 / 20),
        (18, 3000, 200, lambda r: r.mean(lambda key: ones(key) == 0), 0.95**18),
        (8, 2000, 300, lambda r: r.cvar(lambda key: -ones(key), 0.3), binomial_tail(8, 0.95, 0.3) - 8),
        (3, 2000, 500, lambda r: r.statistic(lambda p: entropy(p.weights)), 3 * entropy([0.05, 0.95])),
    ],
)
def test_intervals_hold_the_truth_and_count_the_calibration(width, shots, calibration_shots, number, truth):
    rng, noise = np.random.default_rng(0), detector(width)
    found = []
    for _ in range(60):
        counts = noise.misread(coins([0.05] * width, shots, rng), rng)
        found.append(number(mitigate(counts, noise.calibrate(calibration_shots, rng), "raw")))
    values, errors = np.transpose([(each.value, each.stderr) for each in found])
    assert sum(low <= truth <= high for low, high in (each.interval() for each in found)) >= 53
    assert abs(values.mean() - truth) < 0.5 * errors.mean() and values.std() == approx(errors.mean(), rel=0.3)


@pytest.mark.parametrize("best", [0.07, 0.09, 0.1, 0.13])
def test_a_tail_that_the_best_string_only_just_fills(best):
    rng, noise = np.random.default_rng(0), detector(2)
    chances, truth = np.array([best, 0.3, 0.3, 0.4 - best]), max(1 - best / 0.1, 0)
    found = [
        mitigate(noise.sample(chances, 200, rng), exact(noise), shots=200).cvar(lambda key: int(key, 2), 0.1)
        for _ in range(200)
    ]
    assert (
        np.mean([low - 1e-9 <= truth <= high + 1e-9 for low, high in (each.interval() for each in found)])
        > 0.9
    )


def test_a_cut_on_a_hundred_bits_is_nearly_as_sharp_as_its_expectation():
    rng, noise = np.random.default_rng(0), detector(100)
    counts = noise.misread(np.bitwise_xor.accumulate(coins([0.9] * 100, 1000, rng), axis=1), rng)
    r = mitigate(counts, noise.calibrate(4000, rng), "raw")
    terms = r.expectation({"I" * 100: 49.5} | {("I" * bit + "ZZ").ljust(100, "I"): -0.5 for bit in range(99)})
    called = r.mean(lambda key: key.count("01") + key.count("10"))
    assert called.value == approx(terms.value, abs=terms.stderr) and 0.9 < called.stderr / terms.stderr < 1.3


def test_a_full_matrix_counts_its_correlations():
    noise = ReadoutNoise((0.1, 0.05, 0.2), (0.2, 0.1, 0.05), pairs=((0, 2),), correlation=0.8)
    p = np.array([0.5, 0.2, 0, 0, 0.05, 0, 0.25, 0])
    r = mitigate(
        noise.channel().apply(p),
        Calibration.from_matrices(noise.channel().matrix(), shots=10**6),
        shots=10**6,
    )
    assert [r.probability("1x0").value, r.marginal([2]).mean(int).value] == approx([0.3, 0.3])
    assert r.given("xx0").probability("000").value == approx(0.625)
    overlap = r.marginal([0]).statistic(lambda q: fidelity(q, {"0": 1, "1": 1}))
    assert overlap.value == approx(0.9, abs=overlap.stderr) and 0 < overlap.stderr < 0.002


def test_a_bit_that_is_kept_twice_and_a_dead_qubit_that_is_not_asked_for():
    r = mitigate({"01": 70, "10": 30}, Calibration.from_rates([0, 0.5], [0, 0.5]), "raw")
    twice = r.marginal([0, 0])
    assert [twice.probability(each).value for each in ("11", "01", Weight(2), Weight(1))] == approx(
        [0.7, 0, 0.7, 0]
    )
    with refuses("Qubit 1 cannot be corrected"):
        r.probability("1x")


def executor_item(chances, noise, randomisations, shots, rng):
    "A twirled job as IBM's Executor returns it. Each randomisation has its own row of `chances`."
    flips = rng.random((randomisations, 1, noise.num_qubits)) < 0.5
    sent = (rng.random((randomisations, shots, noise.num_qubits)) < chances[:, None]) ^ flips
    return {
        "meas": sent ^ (rng.random(sent.shape) < np.where(sent, noise.e1, noise.e0)),
        "measurement_flips.meas": flips,
    }


@pytest.mark.filterwarnings("ignore:Twirling flipped")
@pytest.mark.parametrize("coherent", [0, 0.012])
def test_intervals_count_a_jobs_few_randomisations(coherent):
    rng, noise = np.random.default_rng(0), ReadoutNoise((0.005,) * 20, (0.05,) * 20)
    held = []
    for _ in range(60):
        item = executor_item(rng.normal(0.05, coherent, (6, 1)), noise, 6, 2000, rng)
        r = mitigate(item, exact(noise), "raw")
        found = [
            r.probability(Weight(0)),
            r.probability("1".rjust(20, "x")),
            r.expectation("ZZ".ljust(20, "I")),
        ]
        right = np.random.default_rng(1).normal(0.95, coherent, 10**5)
        truths = [np.mean(right**20), 0.05, np.mean((2 * right - 1) ** 2)]
        held.append(
            [low <= truth <= high for truth, (low, high) in zip(truths, (each.interval() for each in found))]
        )
    assert np.mean(held, axis=0).min() > 0.85 and np.mean(held) > 0.9


def test_a_twirled_run_brings_the_spread_of_its_randomisations():
    rng, circuit = np.random.default_rng(0), QuantumCircuit(2).measure_all(inplace=False)
    run = TwirledRun(
        circuit, (rng.random((8, 1000, 2)) < np.linspace(0.1, 0.5, 8)[:, None, None]).astype(np.uint8)
    )
    twirled, pooled = (mitigate(each, None, "raw") for each in (run.counts, dict(run.counts)))
    for number in (lambda r: r.probability("x1"), lambda r: r.marginal([1]).statistic(lambda p: p["1"])):
        assert number(twirled).stderr > 0.045 and number(pooled).stderr < 0.007


def test_what_the_shots_cannot_support_is_refused():
    rng, noise = np.random.default_rng(0), detector(150)
    r = mitigate(noise.misread(coins([0.5] * 150, 40, rng), rng), exact(noise))
    with refuses("seen once"):
        r.marginal(range(12)).statistic(lambda p: entropy(p.weights))
    with refuses("many bits at once"):
        r.mean(lambda key: ones(key) % 2)
    with refuses("on every string"):
        r.mean(lambda key: key == "0" * 150)
    with refuses("Too few shots"):
        r.given(Weight(3))


@pytest.mark.parametrize(
    "ask",
    [
        lambda r: r.probability(),
        lambda r: r.probability("0"),
        lambda r: r.probability("0z"),
        lambda r: r.probability(3),
        lambda r: r.probability(["00", None]),
        lambda r: r.probability(Weight(3)),
        lambda r: r.probability(Weight([])),
        lambda r: r.probability(Weight(1, bits=[2])),
        lambda r: Weight(1, bits=[0, 0]),
        lambda r: Weight(-1),
        lambda r: Weight(0.5),
        lambda r: Weight(range(10**12)),
        lambda r: r.mean({"00": 1}),
        lambda r: r.mean({"00": 1}.__getitem__),
        lambda r: r.mean(str),
        lambda r: r.mean(lambda key: float("nan")),
        lambda r: r.cvar(ones, 0),
        lambda r: r.cvar(ones, 10),
        lambda r: r.statistic(lambda p: p.weights),
    ],
)
def test_bad_questions_are_refused(ask):
    with pytest.raises(QemError):
        ask(mitigate({"00": 60, "11": 40}, Calibration.from_rates([0.01] * 2, [0.02] * 2)))


def test_the_plot_draws_each_strings_interval():
    r = mitigate(
        {"00": 480, "01": 60, "10": 44, "11": 416}, Calibration.from_rates([0.01, 0.03], [0.04, 0.08], 2000)
    )
    (bars,) = r.plot().collections
    assert [each[:, 1] for each in bars.get_segments()] == [
        approx(np.clip(r.probability(key).interval(), 0, 1)) for key in r.counts
    ]


def test_the_command_line_takes_events(cli, tmp_path):
    counts, cal = (
        {"0011": 500, "0101": 300, "0111": 90, "0001": 110},
        Calibration.from_rates([0.01] * 4, [0.03] * 4),
    )
    (tmp_path / "counts.json").write_text(json.dumps(counts))
    cal.save(tmp_path / "cal.json")
    command = ["mitigate", tmp_path / "counts.json", "--calibration", tmp_path / "cal.json"]
    printed = json.loads(
        cli(*command, "--event", "0011,x1X1", "--event", "weight=0,2@0-1", "--given", "weight=2")[1]
    )
    kept = mitigate(counts, cal).given(Weight(2))
    expected = [kept.probability(["0011", "x1x1"]), kept.probability(Weight([0, 2], [0, 1]))]
    assert [each["interval"] for each in printed["events"].values()] == [
        approx(each.interval()) for each in expected
    ]
    assert printed["probabilities"] == approx(dict(kept))
    for bad in ("weight", "weight=3@5-0", "011", "weight=9"):
        assert cli(*command, "--event", bad)[0] == 2


def test_the_command_line_on_a_real_ibm_result(cli, data, tmp_path):
    (tmp_path / "cal.csv").write_text("qubit,e0,e1\n0,0.03,0.08\n1,0.02,0.04\n")
    file = data / "hardware/qiskit-result-file/result.json"
    status, printed, _ = cli(
        "mitigate", file, "--experiment", 7, "--calibration", tmp_path / "cal.csv", "--event", "00,11"
    )
    answer = json.loads(printed)
    agreeing = answer["probabilities"]["00"] + answer["probabilities"]["11"]
    assert (
        status == 0
        and answer["method"] == "prior-free"
        and answer["events"]["00,11"]["value"] == approx(agreeing)
    )
