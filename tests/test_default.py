"What the default promises, and what hamming-net shares of that. Unless a test says otherwise, e0 = 0.01 and e1 = 0.03."

import tracemalloc
import warnings
from functools import partial
from itertools import combinations

import numpy as np
import pandas as pd
import pennylane as qml
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from qiskit import QuantumCircuit
from qiskit.primitives import StatevectorSampler
from qiskit.quantum_info import Statevector

from qem_nb import (
    Calibration,
    Device,
    Distribution,
    Example,
    Observation,
    QemWarning,
    make_mitigator,
    mitigate,
    mitigate_many,
)
from qem_nb.core.bits import all_outcomes, from_indices, merge
from qem_nb.core.metrics import tvd
from qem_nb.integrations.qnode import MitigatedQNode
from qem_nb.integrations.sampler import MitigatedSampler
from qem_nb.noise.placement import best_line
from qem_nb.noise.readout import ReadoutNoise
from qem_nb.sim.noisy import Simulator
from qem_nb.studies.data.synthetic.circuits import ghz_circuit
from qem_nb.studies.data.synthetic.wide_states import WIDE_FAMILIES, qaoa, ring_with_chords
from qem_nb.studies.hamming_net.suite import distance_to, suite_case
from qem_nb.studies.prior_free.suite import Repeated, outside, run_repeated
from qem_nb.testing import refuses

pytestmark = pytest.mark.filterwarnings("error::qem_nb.QemWarning", "ignore:The error swamps")
either = pytest.mark.parametrize("method", ["auto", "hamming-net"])


def read(prepared, e0=0.01, e1=0.03, seed=0):
    "Samples after readout, and the exact calibration."
    e0, e1 = (np.broadcast_to(rate, prepared.shape[1]) for rate in (e0, e1))
    flips = np.random.default_rng([seed, 1]).random(prepared.shape) < np.where(prepared, e1, e0)
    return prepared ^ flips, Calibration.from_rates(e0, e1)


def drawn(p, shots, seed=0):
    return from_indices(
        np.random.default_rng(seed).choice(len(p), shots, p=p / p.sum()), len(p).bit_length() - 1
    )


def fair_bits(shots, width, seed=0):
    return np.random.default_rng(seed).integers(2, size=(shots, width), dtype=np.uint8)


def label(width, *bits):
    return "".join("Z" if bit in bits else "I" for bit in reversed(range(width)))


def cut(width, edges):
    return {label(width): len(edges) / 2} | {label(width, *edge): -0.5 for edge in edges}


def errors_from_the_counts(result, observable):
    measured = result.expectation(observable)
    return abs(result.probabilities.expectation(observable) - measured.value) / measured.stderr


def test_a_parity_of_four_fifths_is_not_purified():
    result = mitigate(*read(drawn(np.where(all_outcomes(8).sum(axis=1) % 2, 0.1, 0.9), 4000), 0, 0))
    assert result.probabilities.expectation("Z" * 8) == approx(result.expectation("Z" * 8).value, abs=0.01)
    assert result.probabilities.expectation("Z" * 8) == approx(0.8, abs=0.03)
    assert (result.method, result.question, result.route) == ("prior-free", "prepared", "projection")


def test_the_cut_of_twenty_qubit_qaoa():
    p, cost = qaoa(20, None), cut(20, ring_with_chords(20))
    prepared = drawn(p, 1024)
    of_these_shots = mitigate(prepared, None, "raw").expectation(cost).value
    noisy, cal = read(prepared, 0.02, 0.02)
    assert mitigate(noisy, None, "raw").expectation(cost).value < of_these_shots - 0.4
    assert mitigate(noisy, cal).probabilities.expectation(cost) == approx(of_these_shots, abs=0.15)
    assert mitigate(*read(prepared, 0, 0)).probabilities.expectation(cost) == approx(of_these_shots)


def test_a_sampler_gives_an_optimiser_the_true_slope():
    edges, cost = ring_with_chords(10), cut(10, ring_with_chords(10))
    sampler = MitigatedSampler(StatevectorSampler(seed=0), Calibration.from_rates([0] * 10, [0] * 10))
    for gamma in (0, 0.05, 0.1, 0.15):
        circuit = QuantumCircuit(10)
        circuit.h(range(10))
        for edge in edges:
            circuit.rzz(gamma, *edge)
        circuit.rx(-0.8, range(10))
        exact = Distribution.from_vector(Statevector(circuit).probabilities()).expectation(cost)
        (result,) = sampler.run([circuit.measure_all(inplace=False)], shots=256).result()
        raw, ours = (
            mitigate(data.meas, None, "raw").expectation(cost)
            for data in (result.metadata["raw"], result.data)
        )
        assert ours.value == approx(raw.value) and abs(ours.value - exact) < 4 * raw.stderr


@pytest.mark.parametrize("width, shots", [(4, 20), (10, 256), (14, 128)])
def test_the_low_parities_are_the_inverses(width, shots):
    samples, cal = read(fair_bits(shots, width), np.linspace(0, 0.03, width), np.linspace(0.08, 0.01, width))
    result = mitigate(samples, cal)
    for bits in [*combinations(range(width), 1), *combinations(range(width), 2)]:
        assert errors_from_the_counts(result, label(width, *bits)) < 0.5
    assert (
        mitigate(samples, cal, "hamming-net", unbiased=True)
        == mitigate(samples, cal, result.method)
        == result
    )


def test_a_qnode_has_the_inverses_low_parities_and_their_gradient():
    samples, cal = read(fair_bits(40, 6), 0.03, 0.08)
    frequencies = torch.tensor(
        mitigate(samples, None, "raw").probabilities.to_vector("big"), requires_grad=True
    )
    layer = MitigatedQNode(lambda: frequencies, cal, shots=40)
    zz = qml.matrix(qml.Z(0) @ qml.Z(4), wire_order=range(6)).diagonal().real
    scores = cal.channel().inverse.apply_transpose(
        zz
    )  # all the qubits are alike, so the order does not matter
    value = layer() @ torch.tensor(zz, dtype=torch.float64)
    (slope,) = torch.autograd.grad(value, frequencies)
    assert layer().tolist() == approx(mitigate(samples, cal).probabilities.to_vector("big"))
    assert slope.numpy() - slope.numpy().mean() == approx(scores - scores.mean(), abs=5e-3)


def test_bell_pairs_are_found_wherever_their_partners_lie():
    halves = fair_bits(4000, 12)
    samples, cal = read(np.hstack([halves, halves]))
    far, adjacent = mitigate(samples, cal), np.arange(24).reshape(2, 12).T.ravel()
    for p in (
        far.probabilities,
        mitigate(samples[:, adjacent], cal).probabilities.marginal(np.argsort(adjacent)),
    ):
        assert p.weights @ (p.bits[:, :12] == p.bits[:, 12:]).all(axis=1) > 0.96


def test_bell_pairs_on_forty_bits():
    result = mitigate(*read(np.repeat(fair_bits(4000, 20), 2, axis=1), 0.02, 0.04))
    pairs = [result.probabilities.expectation(label(40, bit, bit + 1)) for bit in range(0, 40, 2)]
    assert min(pairs) > 0.965 and np.mean(pairs) > 0.99


@either
@pytest.mark.parametrize("width", [10, 30])
def test_one_poor_qubit_spares_the_others(width, method):
    prepared = np.repeat(np.repeat([[0], [1]], [2800, 1200], axis=0), width, axis=1).astype(np.uint8)
    is_poor = np.arange(width) == 3
    result = mitigate(*read(prepared, np.where(is_poor, 0.45, 0.01), np.where(is_poor, 0.45, 0.03)), method)
    others = result.marginal(np.flatnonzero(~is_poor))
    assert [others[bit * (width - 1)] for bit in "01"] == approx([0.7, 0.3], abs=0.02)


@either
@pytest.mark.parametrize("width, least", [(12, 0.97), (20, 0.93), (60, 0.7)])
def test_a_conserved_weight_is_kept(width, least, method):
    half_filled = np.tile(np.arange(width) < width // 2, (4000, 1)).astype(np.uint8)
    p = mitigate(*read(np.random.default_rng(0).permuted(half_filled, axis=1)), method).probabilities
    assert p.weights @ (p.bits.sum(axis=1) == width // 2) > least


def test_one_more_shot_changes_little():
    prepared = fair_bits(6, 16)[np.random.default_rng(1).choice(6, 530, p=[0.4, 0.25, 0.15, 0.1, 0.07, 0.03])]
    samples, cal = read(prepared)
    answers = [mitigate(samples[:shots], cal).probabilities for shots in range(505, 530)]
    assert max(map(tvd, answers, answers[1:])) < 0.015


def test_a_nearly_singular_matrix_is_refused():
    matrix = np.array(
        [
            [0.97, 0.01, 0.01, 0.01],
            [0.01, 0.49, 0.485, 0.01],
            [0.01, 0.49, 0.495, 0.01],
            [0.01, 0.01, 0.01, 0.97],
        ]
    )
    with refuses("nearly singular"):
        mitigate({"01": 520, "10": 470, "00": 10}, Calibration.from_matrices(matrix))


@pytest.mark.parametrize("real_share", [0, 0.1])
def test_a_report_that_overstates_the_errors_is_scaled_down(real_share):
    device, circuit = Device.snapshot("algiers"), QuantumCircuit(5)
    circuit.ry(0.9, 0)
    circuit.ry(0.5, 4)
    circuit.cx([0, 1, 2] * 5, [1, 2, 3] * 5)
    truth = Statevector(circuit).probabilities()
    circuit = device.transpile(circuit.measure_all(inplace=False), [0, 1, 2, 3, 5], optimization_level=0)
    clean = Simulator(device.scaled(gates=1)).probabilities([circuit], readout=False)[0]
    counts = np.random.default_rng(0).multinomial(
        10**5, (1 - real_share) * truth + real_share * clean / clean.sum()
    )
    perfect = Calibration.from_rates([0] * 27, [0] * 27)
    r = mitigate(counts, perfect, circuit=circuit, device=device.scaled(gates=3), shots=10**5)
    assert (
        r.question == "ideal" and tvd(r, truth) < tvd(counts / 10**5, truth) + 0.004
    )  # unscaled, it is 0.03 off


def test_a_device_that_cannot_be_used_brings_a_warning():
    device = Device.snapshot("algiers")
    wide = device.transpile(ghz_circuit(16))
    for counts, keywords, reason in [
        ({"00": 5, "11": 5}, {"qubits": [0, 1]}, "circuit="),
        ({"00": 5, "11": 5}, {"circuit": ghz_circuit(2)}, "transpiled"),
        ({"0" * 16: 5, "1" * 16: 5}, {"circuit": wide}, "14 bits"),
    ]:
        with pytest.warns(QemWarning, match=f"not used.*{reason}"):
            assert mitigate(counts, device=device, **keywords).question == "prepared"


@pytest.mark.parametrize("width", [3, 20])
def test_a_calibration_that_has_drifted_a_little_is_not_refused(width):
    samples, _ = read(np.repeat(fair_bits(100_000, 1), width, axis=1))
    r = mitigate(samples, Calibration.from_rates([0.013] * width, [0.034] * width))
    assert [r[bit * width] for bit in "01"] == approx([0.5, 0.5], abs=0.02)


@pytest.mark.parametrize("width", [3, 20])
def test_a_calibration_that_the_counts_contradict_is_refused(width):
    samples, _ = read(np.repeat(fair_bits(4000, 1), width, axis=1))
    overstated = Calibration.from_rates([0.1] * width, [0.1] * width)
    for method in ("auto", "hamming-net"):
        with refuses("No distribution agrees", "Measure it again"):
            mitigate(samples, overstated, method)


def seen_of(family, width, shots, seed):
    rng = np.random.default_rng(seed)
    state = WIDE_FAMILIES[family](width, rng)
    rates = rng.uniform([[0], [0.01]], [[0.03], [0.08]], (2, width))
    return state, *read(state.sample(shots, rng), *rates, seed)


@given(
    st.sampled_from(sorted(WIDE_FAMILIES)),
    st.integers(2, 7),
    st.sampled_from([500, 4000, 100_000]),
    st.integers(0, 99),
)
def test_every_parity_from_hamming_net_agrees_with_the_counts(family, width, shots, seed):
    result = mitigate(*seen_of(family, width, shots, seed)[1:], "hamming-net")
    for bits in all_outcomes(width)[1:]:
        assert errors_from_the_counts(result, label(width, *np.flatnonzero(bits))) < 5


@either
@pytest.mark.parametrize("family", WIDE_FAMILIES)
@pytest.mark.parametrize("width, shots", [(12, 512), (32, 2000)])
def test_low_parities_and_their_sums_agree_with_the_counts(family, width, shots, method):
    state, samples, cal = seen_of(family, width, shots, 0)
    result, spins = mitigate(samples, cal, method), 1.0 - 2 * state.sample(20_000, np.random.default_rng(1))
    reference = mitigate(samples, cal, "inverse" if method == "auto" and width < 15 else "raw")
    pairs = list(combinations(range(width), 2))
    true_values = {label(width, a, b): spins[:, a] @ spins[:, b] / len(spins) for a, b in pairs}
    costs = [true_values, dict.fromkeys(true_values, 1), {label(width, bit): 1 for bit in range(width)}]
    for observable in [*costs, *costs[2], *list(true_values)[::7]]:
        assert errors_from_the_counts(result, observable) < 5
    assert distance_to(state, result.probabilities) < distance_to(state, reference.probabilities) + 0.03


@given(
    st.sampled_from(sorted(WIDE_FAMILIES)),
    st.sampled_from([3, 9, 15, 24, 70]),
    st.sampled_from([40, 700]),
    st.integers(0, 99),
)
def test_permuting_qubits_and_relabelling_values_changes_nothing_for_hamming_net(family, width, shots, seed):
    _, samples, cal = seen_of(family if width < 15 or family != "qaoa" else "w", width, shots, seed)
    rng = np.random.default_rng(seed)
    order, swapped = rng.permutation(width), rng.random(width) < 0.5
    e0, e1 = np.where(swapped, [cal.e1, cal.e0], [cal.e0, cal.e1])[:, order]
    with warnings.catch_warnings(action="ignore"):
        first = mitigate(samples, cal, "hamming-net").probabilities
        second = mitigate(
            (samples ^ swapped)[:, order], Calibration.from_rates(e0, e1), "hamming-net"
        ).probabilities
    assert tvd(Distribution(*merge((first.bits ^ swapped)[:, order], first.weights)), second) < 1e-4


def test_the_poor_qubits_of_a_real_export_do_no_harm(data):
    with warnings.catch_warnings(action="ignore"):
        cal = Calibration.load(
            sorted((data / "hardware/tippeconnic-ibm-exports/calibrations").glob("ibm_torino*"))[-1]
        )
    usable = [qubit for qubit in cal.qubits if cal.e0[qubit] + cal.e1[qubit] < 0.9]
    worst = sorted(usable, key=lambda qubit: -cal.e0[qubit] - cal.e1[qubit])
    for family in ("noisy ghz", "five peaks", "product"):
        for width in (6, 18):
            rng, qubits = np.random.default_rng(width), worst[: 3 * width : 3]
            state = WIDE_FAMILIES[family](width, rng)
            counts = ReadoutNoise(*map(tuple, cal.rates(qubits))).misread(state.sample(2000, rng), rng)
            ours, inverse = (
                mitigate(counts, cal, method, qubits=qubits).probabilities for method in ("auto", "inverse")
            )
            assert distance_to(state, ours) < distance_to(state, inverse) + 0.01


@either
def test_a_batch_gives_each_experiments_own_answer(method):
    cal = Calibration.from_rates([0.01, 0.1, 0.02], [0.05, 0.02, 0.12])
    batch = [{"001": 61, "110": 48, "011": 9}, {"01": 50, "10": 90, "00": 70, "11": 9}, {"111": 3}]
    qubits = [[0, 1, 2], [2, 0], [0, 1, 2]]
    for together, counts, its in zip(mitigate_many(batch, cal, method, qubits=qubits), batch, qubits):
        assert tvd(together.probabilities, mitigate(counts, cal, method, qubits=its).probabilities) < 1e-6


def test_a_million_shots_of_a_broad_state_stay_under_a_gigabyte():
    samples = fair_bits(1_000_000, 100)
    tracemalloc.start()
    result = mitigate(samples, Calibration.from_rates([0.01] * 100, [0.03] * 100))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak + samples.nbytes < 0.9e9 and errors_from_the_counts(result, label(100, 7)) < 1


@pytest.mark.parametrize("seed", range(4))
def test_hamming_net_keeps_a_balanced_wide_cats_peaks_under_a_sampled_calibration(seed):
    rng, noise = np.random.default_rng(seed), ReadoutNoise((0.01,) * 127, (0.03,) * 127)
    result = mitigate(
        noise.misread(np.repeat(fair_bits(8192, 1, seed), 127, axis=1), rng),
        noise.calibrate(4000, rng),
        "hamming-net",
    )
    assert result.route == "peaks" and [result[bit * 127] for bit in "01"] == approx([0.5, 0.5], abs=0.03)


def test_with_endless_shots_a_wide_answer_is_the_inverse():
    truth, cal = qaoa(15, None), Calibration.from_rates([0.01] * 15, [0.03] * 15)
    assert (
        tvd(mitigate(cal.channel().apply(truth), cal, shots=10**9).probabilities.to_vector(), truth) < 5e-4
    )  # a quarter of their noise


def test_near_a_pole_a_qnode_still_has_the_true_slope():
    cal = Calibration.from_rates([0.02] * 2, [0.06] * 2)
    frequencies = torch.tensor(
        [0.99, 0.005, 0.005, 0], dtype=torch.float64, requires_grad=True
    )  # luckier than readout allows
    z, p = (
        torch.tensor([1.0, 1, -1, -1], dtype=torch.float64),
        MitigatedQNode(lambda: frequencies, cal, shots=200)(),
    )
    (slope,) = torch.autograd.grad(p @ z, frequencies)
    assert p.min() >= 0 and (slope[0] - slope[2]).item() == approx(2 / 0.92)


def over_seeds(prepare, number, seeds, **rates):
    "The mean of a number on the raw counts, and on the default's answer."
    results = [mitigate(*read(prepare(seed), seed=seed, **rates)) for seed in range(seeds)]
    return np.mean([[number(r.counts.frequencies()), number(r.probabilities)] for r in results], axis=0)


@pytest.mark.parametrize("width, shots", [(7, 200), (12, 4000), (16, 4000)])
def test_the_heavy_outputs_of_a_random_circuit_survive(width, shots):
    p = np.random.default_rng(width).exponential(size=2**width)
    is_heavy = p > np.median(p)
    raw, ours = over_seeds(partial(drawn, p, shots), lambda q: q.to_vector() @ is_heavy, 10, e1=0.02)
    assert raw - 0.5 * (0.16 / shots) ** 0.5 < ours < p @ is_heavy / p.sum()


def test_the_cross_entropy_score_of_fewer_shots_than_outcomes():
    p = np.random.default_rng(0).dirichlet(np.ones(2**14))
    scores = (2**14 * p - 1) / (2**14 * p @ p - 1)
    raw, ours = over_seeds(partial(drawn, p, 1000), lambda q: q.to_vector() @ scores, 10)
    results = [mitigate(*read(drawn(p, 1000, seed), seed=seed)) for seed in range(10)]
    assert 0.7 < raw < ours + 0.01 < 1
    assert np.mean([r.mean(lambda key: scores[int(key, 2)]).value for r in results]) == approx(1, abs=0.05)


def impure_ghz(width, shots, seed):
    rng = np.random.default_rng([seed, 2])
    prepared = np.repeat(fair_bits(shots, 1, seed), width, axis=1)
    prepared[np.arange(shots // 5), rng.integers(width, size=shots // 5)] ^= 1
    return prepared


@pytest.mark.parametrize("width, shots, within", [(12, 256, 0.02), (24, 4000, 0.01), (60, 300, 0.04)])
def test_an_impure_ghz_state_keeps_its_population(width, shots, within):
    peaks, found = ["0" * width, "1" * width], []
    for seed in range(40):
        samples, cal = read(impure_ghz(width, shots, seed), seed=seed)
        r = mitigate(samples, cal)
        found.append(
            [sum(each[key] for key in peaks) for each in (r, r.quasi_probabilities)]
            + [r.probability(peaks).value]
        )
    assert np.mean(found, axis=0) == approx([0.8] * 3, abs=within)
    assert mitigate(samples, cal, "hamming-net", unbiased=True) == r


def test_a_rare_outcome_beside_a_peak():
    prepared = np.ones((1024, 10), np.uint8)
    prepared[:20, 3] = 0
    raw, ours = over_seeds(lambda seed: prepared, lambda q: q["1111110111"], 200)
    assert raw > 0.035 and ours == approx(20 / 1024, abs=0.0035)  # half a standard error is 0.003


def test_a_w_state_from_few_shots_is_no_further_off_than_raw():
    truth = Distribution(np.eye(12, dtype=np.uint8), np.ones(12))
    raw, ours = over_seeds(partial(drawn, truth.to_vector(), 32), partial(tvd, truth), 60)
    assert ours < raw


@pytest.mark.parametrize("seed", range(4))
def test_one_shot_less_of_a_wide_product_state(seed):
    rng = np.random.default_rng(seed)
    samples, cal = read((rng.random((1024, 30)) < rng.beta(0.3, 0.3, 30)).astype(np.uint8), seed=seed)
    assert tvd(*(mitigate(samples[:shots], cal).probabilities for shots in (1024, 1023))) < 0.015


@pytest.mark.parametrize("name", ["algiers", "hanoi", "torino"])
def test_a_rare_outcome_survives_gate_noise_correction(name):
    device, rng = Device.snapshot(name), np.random.default_rng(0)

    def run(rare, rounds):
        circuit = QuantumCircuit(6)
        circuit.ry(2 * np.arcsin(rare**0.5), 0)
        circuit.cx([*range(5)] * rounds, [*range(1, 6)] * rounds)
        compiled = device.transpile(
            circuit.measure_all(inplace=False), best_line(device, 6), optimization_level=0
        )
        (counts,) = Simulator(device).sample([compiled], 8000, rng)
        return Example(
            Observation(counts, circuit=compiled, device=device), Statevector(circuit).probabilities()
        )

    model = make_mitigator("fitted-noise").fit([run(0.5, 1), run(0.3, 2), run(0.1, 3), run(0.6, 4)])
    seen = run(0.03, 3).observation
    for method in ("auto", "hamming-net", model):
        r = mitigate(seen.counts, None, method, circuit=seen.circuit, device=device)
        assert r.question == "ideal" and r["110011"] == approx(0.03, abs=0.006)


def test_the_ideal_distribution_has_the_parities_of_ideal_expectation():
    device, circuit = Device.snapshot("manila"), QuantumCircuit(3)
    for _ in range(4):
        circuit.ry(0.9, range(3))
        circuit.cz([0, 1], [1, 2])
    circuit = device.transpile(circuit.measure_all(inplace=False), [0, 1, 2])
    (counts,) = Simulator(device.scaled(gates=2)).sample([circuit], 8000, np.random.default_rng(0))
    r = mitigate(counts, circuit=circuit, device=device)
    for bits in all_outcomes(3)[1:]:
        parity = label(3, *np.flatnonzero(bits))
        found, ideal = r.probabilities.expectation(parity), r.ideal_expectation(parity).value
        if bits.sum() <= 2:
            assert found == approx(ideal)
        else:  # held back a little for its shot noise
            assert 0.9 < (found - r.expectation(parity).value) / (ideal - r.expectation(parity).value) < 1
    assert mitigate(counts, None, r.method, circuit=circuit, device=device) == r


@pytest.mark.parametrize("family", ["impure ghz", "qaoa", "far pairs", "random circuit"])
@pytest.mark.parametrize("bits, shots", [(5, 32), (18, 1000)])
def test_the_suites_numbers_keep_their_promises(family, bits, shots):
    rows = pd.DataFrame(run_repeated(Repeated(family, bits, shots, 8, "prior-free"), 0)["rows"])
    assert (outside(rows) - 3 * rows.bias_error).max() < 0.5 and rows.held.sum() > 0.85 * rows.intervals.sum()


def test_fewer_shots_than_bits_keep_a_ghz_states_balance():
    shifts = []
    for seed in range(6):
        state, seen = suite_case("ghz", 156, 32, seed)
        peak = state.sample(1, np.random.default_rng(0))
        raw, ours = (
            p.weights @ ((p.bits == peak).mean(axis=1) > 0.5)
            for p in (seen.counts.frequencies(), mitigate(seen.counts, seen.calibration).probabilities)
        )
        shifts.append(ours - raw)
    assert np.abs(shifts).mean() < 0.09  # the balance's own standard error


def test_it_never_loads_numba(python):
    assert "False" in python(
        "import sys, qem_nb\n"
        "for n in (12, 30): qem_nb.mitigate_many([{'0' * n: 9, '1' * n: 8}] * 20, qem_nb.Calibration.from_rates([0.01] * n, [0.03] * n))\n"
        "print('numba' in sys.modules)"
    )
