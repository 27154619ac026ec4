"What the default promises, on the inputs that its first version got wrong. Unless a test says otherwise, e0 = 0.01 and e1 = 0.03."

import tracemalloc
import warnings
from itertools import combinations

import numpy as np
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
    QemWarning,
    load_mitigator,
    make_mitigator,
    mitigate,
    mitigate_many,
)
from qem_nb.core.bits import all_outcomes, from_indices, merge
from qem_nb.core.errors import refuses
from qem_nb.core.metrics import tvd
from qem_nb.datasets.synthetic.circuits import ghz_circuit
from qem_nb.datasets.synthetic.wide_states import WIDE_FAMILIES, qaoa, ring_with_chords
from qem_nb.integrations.qnode import MitigatedQNode
from qem_nb.integrations.sampler import MitigatedSampler
from qem_nb.noise.readout import ReadoutNoise
from qem_nb.sim.noisy import Simulator
from qem_nb.studies.hamming_net.suite import distance_to

pytestmark = pytest.mark.filterwarnings("error::qem_nb.QemWarning", "ignore:The error swamps")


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
    assert (result.method, result.question, result.route) == ("hamming-net-v2", "prepared", "network")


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
def test_in_a_loop_the_low_parities_are_the_inverses(width, shots):
    samples, cal = read(fair_bits(shots, width), np.linspace(0, 0.03, width), np.linspace(0.08, 0.01, width))
    result = mitigate(samples, cal, "hamming-net", unbiased=True)
    for bits in [*combinations(range(width), 1), *combinations(range(width), 2)]:
        assert errors_from_the_counts(result, label(width, *bits)) < 0.05
    assert result.route == "matched" and mitigate(samples, cal, result.method) == result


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
    assert value.item() == approx(scores @ frequencies.detach().numpy(), abs=1e-4)
    assert slope.numpy() - slope.numpy().mean() == approx(scores - scores.mean(), abs=5e-3)


def test_bell_pairs_are_found_wherever_their_partners_lie():
    halves = fair_bits(4000, 12)
    samples, cal = read(np.hstack([halves, halves]))
    far, adjacent = mitigate(samples, cal), np.arange(24).reshape(2, 12).T.ravel()
    truth = Distribution(np.hstack([all_outcomes(12)] * 2), np.ones(4096))
    assert far.route == "forest" and tvd(far.probabilities, truth) < 0.03
    assert tvd(mitigate(samples[:, adjacent], cal).probabilities, far.probabilities.marginal(adjacent)) < 1e-9


def test_bell_pairs_on_forty_bits():
    result = mitigate(*read(np.repeat(fair_bits(4000, 20), 2, axis=1), 0.02, 0.04))
    pairs = [result.probabilities.expectation(label(40, bit, bit + 1)) for bit in range(0, 40, 2)]
    assert min(pairs) > 0.965 and np.mean(pairs) > 0.99


@pytest.mark.parametrize("width", [10, 30])
def test_one_poor_qubit_spares_the_others(width):
    prepared = np.repeat(np.repeat([[0], [1]], [2800, 1200], axis=0), width, axis=1).astype(np.uint8)
    is_poor = np.arange(width) == 3
    result = mitigate(*read(prepared, np.where(is_poor, 0.45, 0.01), np.where(is_poor, 0.45, 0.03)))
    others = result.marginal(np.flatnonzero(~is_poor))
    assert [others[bit * (width - 1)] for bit in "01"] == approx([0.7, 0.3], abs=0.02)


@pytest.mark.parametrize("width, least", [(12, 0.97), (20, 0.93), (60, 0.7)])
def test_a_conserved_weight_is_kept(width, least):
    half_filled = np.tile(np.arange(width) < width // 2, (4000, 1)).astype(np.uint8)
    p = mitigate(*read(np.random.default_rng(0).permuted(half_filled, axis=1))).probabilities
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


def ising_on(device):
    circuit = QuantumCircuit(6)
    for _ in range(3):
        for qubit in range(5):
            circuit.rzz(0.6, qubit, qubit + 1)
        circuit.rx(0.2, range(6))
    return device.transpile(circuit.measure_all(inplace=False), [0, 1, 2, 3, 5, 8], optimization_level=1)


def test_with_a_device_it_answers_as_the_first_version_did():
    device = Device.snapshot("algiers")
    circuit = device.transpile(ghz_circuit(5), [0, 1, 2, 3, 5])
    (counts,) = Simulator(device).sample([circuit], 8192, np.random.default_rng(0))
    result = mitigate(counts, circuit=circuit, device=device)
    assert (result.question, result.route) == ("ideal", "gate-noise network")
    assert result == mitigate(counts, None, "hamming-net-v1", circuit=circuit, device=device)


@pytest.mark.parametrize("gates, shots, cause", [(0.3, 8192, "cleaner than"), (0.3, 500, "oversho")])
def test_an_overshoot_brings_a_warning(gates, shots, cause):
    device = Device.snapshot("algiers")
    circuit = ising_on(device)
    (counts,) = Simulator(device.scaled(gates=gates)).sample([circuit], shots, np.random.default_rng(0))
    with pytest.warns(QemWarning, match=cause):
        mitigate(counts, circuit=circuit, device=device)


def test_a_circuit_too_large_to_simulate_is_checked_too():
    device = Device.snapshot("algiers")
    circuit = device.transpile(ghz_circuit(12), [0, 1, 2, 3, 5, 8, 11, 14, 13, 12, 10, 7])
    perfect = Calibration.from_rates([0] * 27, [0] * 27)
    with pytest.warns(QemWarning, match="cleaner than"):
        mitigate({"0" * 12: 4000, "1" * 12: 4000}, perfect, circuit=circuit, device=device)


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
def test_a_wrong_calibration_brings_a_warning(width):
    samples, _ = read(np.repeat(fair_bits(4000, 1), width, axis=1))
    with pytest.warns(QemWarning, match="No distribution"):
        result = mitigate(samples, Calibration.from_rates([0.1] * width, [0.1] * width))
    assert [result[bit * width] for bit in "01"] == approx([0.5, 0.5], abs=0.05)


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
def test_every_parity_agrees_with_the_counts(family, width, shots, seed):
    result = mitigate(*seen_of(family, width, shots, seed)[1:])
    for bits in all_outcomes(width)[1:]:
        assert errors_from_the_counts(result, label(width, *np.flatnonzero(bits))) < 5


@pytest.mark.parametrize("family", WIDE_FAMILIES)
@pytest.mark.parametrize("width, shots", [(12, 512), (32, 2000)])
def test_low_parities_and_their_sums_agree_with_the_counts(family, width, shots):
    state, samples, cal = seen_of(family, width, shots, 0)
    result, spins = mitigate(samples, cal), 1.0 - 2 * state.sample(20_000, np.random.default_rng(1))
    pairs = list(combinations(range(width), 2))
    true_values = {label(width, a, b): spins[:, a] @ spins[:, b] / len(spins) for a, b in pairs}
    costs = [true_values, dict.fromkeys(true_values, 1), {label(width, bit): 1 for bit in range(width)}]
    for observable in [*costs, *costs[2], *list(true_values)[::7]]:
        assert errors_from_the_counts(result, observable) < 5
    assert distance_to(state, result.probabilities) < distance_to(state, result.counts.frequencies()) + 0.03


@given(
    st.sampled_from(sorted(WIDE_FAMILIES)),
    st.sampled_from([3, 9, 15, 24, 70]),
    st.sampled_from([40, 700]),
    st.integers(0, 99),
)
def test_permuting_qubits_and_relabelling_values_changes_nothing(family, width, shots, seed):
    _, samples, cal = seen_of(family if width < 15 or family != "qaoa" else "w", width, shots, seed)
    rng = np.random.default_rng(seed)
    order, swapped = rng.permutation(width), rng.random(width) < 0.5
    e0, e1 = np.where(swapped, [cal.e1, cal.e0], [cal.e0, cal.e1])[:, order]
    with warnings.catch_warnings(action="ignore"):
        first = mitigate(samples, cal).probabilities
        second = mitigate((samples ^ swapped)[:, order], Calibration.from_rates(e0, e1)).probabilities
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


def test_a_batch_gives_each_experiments_own_answer():
    cal = Calibration.from_rates([0.01, 0.1, 0.02], [0.05, 0.02, 0.12])
    batch = [{"001": 61, "110": 48, "011": 9}, {"01": 50, "10": 90, "00": 70, "11": 9}, {"111": 3}]
    qubits = [[0, 1, 2], [2, 0], [0, 1, 2]]
    for together, counts, its in zip(mitigate_many(batch, cal, qubits=qubits), batch, qubits):
        assert tvd(together.probabilities, mitigate(counts, cal, qubits=its).probabilities) < 1e-6


def test_a_saved_model_keeps_its_version(tmp_path):
    for name, version in [("hamming-net", "hamming-net-v2"), ("hamming-net-v1", "hamming-net-v1")]:
        make_mitigator(name).save(tmp_path / "model.safetensors")
        assert load_mitigator(tmp_path / "model.safetensors").label == version


def test_a_million_shots_of_a_broad_state_stay_under_a_gigabyte():
    samples = fair_bits(1_000_000, 100)
    tracemalloc.start()
    result = mitigate(samples, Calibration.from_rates([0.01] * 100, [0.03] * 100))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak + samples.nbytes < 0.9e9 and errors_from_the_counts(result, label(100, 7)) < 1


@pytest.mark.parametrize("seed", range(4))
def test_a_balanced_wide_cat_keeps_its_peaks_under_a_sampled_calibration(seed):
    rng, noise = np.random.default_rng(seed), ReadoutNoise((0.01,) * 127, (0.03,) * 127)
    result = mitigate(
        noise.misread(np.repeat(fair_bits(8192, 1, seed), 127, axis=1), rng), noise.calibrate(4000, rng)
    )
    assert result.route == "peaks" and [result[bit * 127] for bit in "01"] == approx([0.5, 0.5], abs=0.03)


def test_with_endless_shots_a_wide_answer_is_the_inverse():
    truth, cal = qaoa(15, None), Calibration.from_rates([0.01] * 15, [0.03] * 15)
    assert tvd(mitigate(cal.channel().apply(truth), cal, shots=10**9).probabilities.to_vector(), truth) < 1e-6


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


@pytest.mark.parametrize("seed", range(4))
def test_a_forest_does_not_erase_a_parity_of_many_bits(seed):
    halves = fair_bits(1000, 12, seed)
    halves[:, 0] = halves[:, 1:].sum(axis=1) % 2
    result, parity = mitigate(*read(np.hstack([halves, halves]), seed=seed)), label(24, *range(12))
    assert result.probabilities.expectation(parity) > result.counts.frequencies().expectation(parity) - 0.03


def test_an_answer_past_the_ideal_brings_a_warning_even_if_the_report_is_right():
    device, circuit = Device.snapshot("algiers"), QuantumCircuit(6)
    for _ in range(6):
        for qubit in range(5):
            circuit.rzz(0.6, qubit, qubit + 1)
        circuit.rx(0.25, range(6))
    circuit = device.transpile(circuit.measure_all(inplace=False), [0, 1, 4, 7, 10, 12])
    (counts,) = Simulator(device).sample([circuit], 4000, np.random.default_rng(0))
    with pytest.warns(QemWarning, match="has overshot"):
        mitigate(counts, circuit=circuit, device=device)
