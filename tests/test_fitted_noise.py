"`fitted-noise` against Aer's noise, Qiskit's state vectors and its Clifford algebra."

import functools
import warnings
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.quantum_info import Pauli, SparsePauliOp, Statevector
from qiskit_aer import AerSimulator, noise

from qem_nb import (
    Calibration,
    Device,
    Example,
    Observation,
    QemWarning,
    load_mitigator,
    make_mitigator,
    mitigate,
)
from qem_nb.core.metrics import tvd
from qem_nb.core.observables import as_observable
from qem_nb.mitigators.methods.fitted_noise import checking
from qem_nb.mitigators.methods.fitted_noise.exposure import exposure
from qem_nb.mitigators.methods.fitted_noise.skeleton import skeleton
from qem_nb.noise.readout import ReadoutNoise
from qem_nb.sim.noisy import Simulator
from qem_nb.testing import refuses

ERRORS = {(0, 1): 0.005, (1, 2): 0.04, (2, 3): 0.015}
READOUT = ReadoutNoise((0.01, 0.12, 0.03, 0.0), (0.1, 0.02, 0.2, 0.04))
CAL = Calibration.from_rates(READOUT.e0, READOUT.e1, shots=10**6)
SHOTS = 20_000


def ansatz(layers, seed):
    "Its state is near 0001, so it differs when read backwards."
    rng, circuit = np.random.default_rng(seed), QuantumCircuit(4)
    circuit.x(0)
    for _ in range(layers):
        for qubit in range(4):
            circuit.ry(rng.normal(0, 0.3), qubit)
        circuit.cz([0, 2, 1], [1, 3, 2])
    return circuit


def run(circuit, seed=0, errors=ERRORS):
    "An example of the circuit under Aer's depolarising noise."
    model = noise.NoiseModel()
    for pair, error in errors.items():
        model.add_quantum_error(noise.depolarizing_error(error * 4 / 3, 2), "cz", pair)
    saved = circuit.copy()
    saved.save_probabilities()
    noisy = (
        AerSimulator(method="density_matrix", noise_model=model).run(saved).result().data()["probabilities"]
    )
    frequencies = READOUT.sample(noisy.clip(0), SHOTS, np.random.default_rng(seed))
    seen = Observation(frequencies, CAL, shots=SHOTS, circuit=circuit.measure_all(inplace=False))
    return Example(seen, Statevector(circuit).probabilities())


def runs(first_seed, errors=ERRORS):
    return [run(ansatz(layers, first_seed + layers), first_seed + layers, errors) for layers in (2, 4, 6, 8)]


@functools.cache
def model():
    return make_mitigator("fitted-noise").fit(runs(0))


def corrected(example, method=None):
    seen = example.observation
    return mitigate(seen.counts, seen.calibration, method or model(), circuit=seen.circuit)


@settings(max_examples=30, derandomize=True, deadline=None)
@given(
    st.lists(
        st.tuples(st.sampled_from(["h", "s", "sx", "cx", "cz", "ecr"]), st.permutations(range(4))),
        max_size=25,
    ),
    st.text("IZ", min_size=4, max_size=4),
)
def test_a_clifford_circuits_exposure_is_exact(gates, label):
    circuit = QuantumCircuit(4)
    for name, qubits in gates:
        getattr(circuit, name)(*qubits[: 1 if name in ("h", "s", "sx") else 2])
    string, expected = Pauli(label), Counter()
    for instruction in reversed(circuit.data):
        qubits = [circuit.find_bit(qubit).index for qubit in instruction.qubits]
        if len(qubits) == 2:
            expected[tuple(sorted(qubits))] += int((string.x | string.z)[qubits].any())
        string = string.evolve(instruction.operation, qubits)
    found = exposure(skeleton(circuit.measure_all(inplace=False)), as_observable(label, 4).supports)
    assert {pair: touches[0] for pair, touches in found.gates.items()} == dict(expected)


def test_it_finds_very_unequal_rates():
    "Exposure is approximate in these circuits, so the quiet pairs come out too high. Clifford runs give exact rates; see test_learn_noise."
    found = model().gate_errors
    assert sorted(found, key=found.get) == sorted(ERRORS, key=ERRORS.get)
    assert found[1, 2] == approx(ERRORS[1, 2], rel=0.2)


@pytest.mark.filterwarnings("ignore:The error swamps")
@pytest.mark.parametrize("layers", [1, 5, 14])
def test_it_corrects_other_circuits_of_other_depths(layers):
    example = run(ansatz(layers, 99))
    r = corrected(example)
    assert (r.question, r.route) == ("ideal", "fitted rates")
    assert tvd(r, example.ideal) < 0.6 * tvd(corrected(example, "inverse"), example.ideal)
    for observable in ("IIIZ", "IZZI", {"ZIII": 2.0, "IIZZ": -1.0, "IIII": 3.0}):
        low, high = r.ideal_expectation(observable).interval(0.99)
        assert low <= example.ideal.expectation(observable) <= high


def test_its_answer_follows_the_counts_and_not_the_circuit():
    claimed, actual = ansatz(5, 1), ansatz(5, 1)
    actual.ry(2.5, 3)
    claimed.ry(0.1, 3)
    example = run(actual)
    r = mitigate(example.observation.counts, CAL, model(), circuit=claimed.measure_all(inplace=False))
    assert tvd(r, example.ideal) < 0.08 and tvd(r, Statevector(claimed).probabilities()) > 0.4
    assert r.ideal_expectation("ZIII").value == approx(example.ideal.expectation("ZIII"), abs=0.08)


def test_expectation_values_alone_can_be_fitted_on_in_either_bit_order():
    examples = []
    for each in runs(0):
        mirrored = {key[::-1]: count for key, count in each.observation.counts.items()}
        seen = Observation(mirrored, CAL, circuit=each.observation.circuit, bit_order="big")
        labels = ["IIIZ", "IIZI", "IZII", "ZIII", "IIZZ", "ZZII"]
        examples.append(
            Example(seen, expectations={label[::-1]: each.ideal.expectation(label) for label in labels})
        )
    assert make_mitigator("fitted-noise").fit(examples).gate_errors == approx(ERRORS, rel=0.35, abs=0.003)
    with refuses("expectations=", "fitted-noise"):
        make_mitigator("threshold").fit(examples)


def test_marginals_operators_and_a_later_fit_leave_a_value_alone():
    method = make_mitigator("fitted-noise").fit(runs(0)[:1])
    r = corrected(run(ansatz(5, 3)), method)
    before = r.ideal_expectation("IZIZ")
    method.fit(runs(0)[1:2])
    assert r.marginal([2, 0]).ideal_expectation("ZZ") == r.ideal_expectation(SparsePauliOp("IZIZ")) == before


def test_it_holds_back_when_no_signal_is_left():
    example = run(ansatz(200, 0))
    with pytest.warns(QemWarning, match="Too little signal") as caught:
        r = corrected(example)
    assert caught[0].filename == __file__ and r.question == "prepared"
    with pytest.warns(QemWarning) as caught:
        estimate = r.ideal_expectation("IZII")
    assert (
        "held back" in str(caught[0].message) and estimate.interval() == (-1, 1) and abs(estimate.value) < 0.1
    )
    with pytest.warns(QemWarning, match="Too little signal"):
        model().check_circuit(example.observation.circuit)


def test_a_folded_run_cancels_a_wrong_rate():
    circuit = ansatz(4, 7)
    folded = circuit.copy_empty_like()
    for instruction in circuit.data:
        for _ in range(3 if instruction.name == "cz" else 1):
            folded.append(instruction)
    drifted = {pair: 1.4 * error for pair, error in ERRORS.items()}
    plain, tripled = (run(each, errors=drifted) for each in (circuit, folded))
    observable = as_observable({"IIZI": 1, "IZII": 1}, 4)
    parts, folded_parts = ([(each.observation, observable)] for each in (plain, tripled))
    exact = plain.ideal.expectation({"IIZI": 1, "IZII": 1})
    alone, both = model().ideal_estimate(parts), model().ideal_estimate(parts, folded_parts)
    assert abs(both.value - exact) < 0.5 * abs(alone.value - exact) and both.stderr < alone.stderr
    with refuses("same observable"):
        model().ideal_estimate(parts, [(tripled.observation, as_observable("IIZI", 4))])


def test_it_tells_when_it_has_gone_stale():
    assert not model().check(runs(50)).stale
    report = model().check(runs(50, ERRORS | {(0, 1): 0.05}))
    assert report.stale and (0, 1) in report.pairs and (2, 3) not in report.pairs
    with refuses(".fit(examples)"):
        make_mitigator("fitted-noise").check(runs(0))


def test_it_saves_loads_and_plots(tmp_path):
    model().save(tmp_path / "noise.safetensors")
    loaded, example = load_mitigator(tmp_path / "noise.safetensors"), run(ansatz(3, 5))
    assert corrected(example, loaded).ideal_expectation("IZZI") == corrected(example).ideal_expectation(
        "IZZI"
    )
    assert loaded.plot().lines[0].get_ydata() == approx(list(model().gate_errors.values()))


def test_a_device_alone_gives_an_ideal_value_with_a_wider_interval():
    device, rng = Device.snapshot("manila"), np.random.default_rng(0)

    def on_device(layers):
        logical = ansatz(layers, layers)
        circuit = device.transpile(logical.measure_all(inplace=False), layout=[4, 3, 2, 1])
        (counts,) = Simulator(device).sample([circuit], SHOTS, rng)
        return Example(
            Observation(counts, circuit=circuit, device=device), Statevector(logical).probabilities()
        )

    fitted = make_mitigator("fitted-noise").fit([on_device(layers) for layers in (2, 4, 6, 10)])
    example = on_device(8)
    given = {"circuit": example.observation.circuit, "device": device}
    reported, learned = (
        mitigate(example.observation.counts, None, each, **given) for each in ("auto", fitted)
    )
    exact, estimate = example.ideal.expectation("IIZZ"), reported.ideal_expectation("IIZZ")
    assert abs(estimate.value - exact) < 0.6 * abs(reported.expectation("IIZZ").value - exact)
    assert learned.ideal_expectation("IIZZ").stderr < estimate.stderr


def test_a_wide_chain_is_corrected_from_its_parities():
    "Each `cx` is followed by a flip of its target with chance 1%, so a GHZ ladder's neighbours differ just that often."
    width, rng = 156, np.random.default_rng(0)
    labels = ["I" * (width - 2 - bit) + "ZZ" + "I" * bit for bit in range(width - 1)]

    def ladder(repeats):
        circuit = QuantumCircuit(width)
        circuit.h(0)
        for qubit in range(width - 1):
            circuit.cx([qubit] * repeats, [qubit + 1] * repeats)
        flips = rng.binomial(repeats, 0.01, (1000, width))
        flips[:, 0] = rng.integers(2, size=1000)
        return Observation(flips.cumsum(axis=1) % 2, circuit=circuit.measure_all(inplace=False))

    fitted = make_mitigator("fitted-noise").fit(
        [Example(ladder(each), expectations=dict.fromkeys(labels, 1)) for each in (1, 5, 15)]
    )
    seen, mean = ladder(9), dict.fromkeys(labels, 1 / len(labels))
    with pytest.warns(QemWarning, match="ideal_expectation corrects gate noise at any width"):
        r = mitigate(seen.counts, None, fitted, circuit=seen.circuit)
    assert r.question == "prepared" and r.expectation(mean).value < 0.85
    assert r.ideal_expectation(mean).value == approx(1, abs=0.03)


def test_what_it_has_no_rate_for_is_refused_or_warned_of():
    seen = run(ansatz(1, 0)).observation
    counts, circuit = seen.counts, seen.circuit
    with refuses("circuit=", "device="):
        mitigate(counts, CAL, circuit=circuit).ideal_expectation("IIIZ")
    with refuses("circuit="):
        mitigate(counts, CAL, model())
    with refuses("one or more examples"):
        make_mitigator("fitted-noise").fit([])

    def changed(change):
        other = ansatz(1, 0)
        change(other)
        return other.measure_all(inplace=False)

    with refuses("unbound"):
        model().check_circuit(changed(lambda each: each.rx(Parameter("t"), 0)))
    elsewhere = changed(lambda each: each.cz(0, 3))
    with refuses("no calibrated gate", "[0, 3]"):
        mitigate(counts, CAL, "fitted-noise", circuit=elsewhere, device=Device.snapshot("manila"))
    with pytest.warns(QemWarning, match=r"no gate of the pairs \[\(0, 3\)\]"):
        mitigate(counts, CAL, model(), circuit=elsewhere)
    with pytest.warns(QemWarning, match="delays"):
        idle = mitigate(counts, CAL, model(), circuit=changed(lambda each: each.delay(1000, 1)))
    assert idle.question == "prepared"
    with refuses("delays"):
        idle.ideal_expectation("IIIZ")
    with warnings.catch_warnings(action="error"):
        mitigate(counts, CAL, model(), circuit=circuit).ideal_expectation("IIIZ")


def over_rotated(angle, layers=3, seed=0):
    "Every `ry` of qubit 1 turns 0.15 too far, which no rate describes. Only each bit's ideal ⟨Z⟩ is known."

    def circuit(excess):
        made = QuantumCircuit(4)
        for _ in range(layers):
            made.ry(angle, [0, 2])
            made.ry(2 * angle + excess, 1)
            made.cz([0, 2, 1], [1, 3, 2])
        return made

    seen = run(circuit(0.15), seed).observation.changed(circuit=circuit(0).measure_all(inplace=False))
    state = Statevector(circuit(0))
    return Example(
        seen, expectations={each: state.expectation_value(Pauli(each)).real for each in SINGLE_BITS}
    )


SINGLE_BITS = ["IIIZ", "IIZI", "IZII", "ZIII"]


@functools.cache
def taught(count):
    angles = np.linspace(0.2, 0.8, count)
    return make_mitigator("fitted-noise").fit([over_rotated(angle, seed=k) for k, angle in enumerate(angles)])


def errors_of(example, method):
    "Of each bit's ⟨Z⟩: after readout correction, after the method, and the latter in standard errors."
    r, ideal = corrected(example, method), example.expectations.weights
    found = [r.ideal_expectation(label) for label in SINGLE_BITS]
    misses = np.abs([each.value for each in found] - ideal)
    readout_alone = np.abs([r.expectation(label).value for label in SINGLE_BITS] - ideal)
    return readout_alone, misses, misses / [each.stderr for each in found]


@pytest.mark.filterwarnings("ignore:The error swamps")
def test_a_coherent_error_is_learned_better_from_more_examples(tmp_path):
    scored = [over_rotated(angle, seed=99) for angle in (0.31, 0.47, 0.66)]
    (plain, few, _), (_, many, in_errors) = (
        np.hstack([errors_of(each, taught(count)) for each in scored]) for count in (4, 30)
    )
    assert many.mean() < 0.7 * few.mean() and many.mean() < 0.2 * plain.mean() and in_errors.max() < 3
    taught(30).save(tmp_path / "noise.safetensors")
    assert corrected(scored[0], load_mitigator(tmp_path / "noise.safetensors")) == corrected(
        scored[0], taught(30)
    )


@pytest.mark.filterwarnings("ignore:The error swamps")
def test_what_was_learned_fades_far_from_the_examples():
    unlike = run(ansatz(4, 3))
    unlike = Example(
        unlike.observation, expectations={each: unlike.ideal.expectation(each) for each in SINGLE_BITS}
    )
    plain, ours, in_errors = errors_of(unlike, taught(30))
    assert ours.mean() < plain.mean() and in_errors.max() < 2.5


def test_what_was_learned_belongs_to_the_qubits_and_not_the_bits():
    seen = over_rotated(0.5).observation
    backwards = seen.circuit.remove_final_measurements(inplace=False)
    backwards.add_register(*QuantumCircuit(4, 4).cregs)
    backwards.measure([1, 2, 3, 0], range(4))
    moved = {key[3] + key[:3]: count for key, count in seen.counts.items()}
    usual, other = (
        mitigate(seen.counts, CAL, taught(30), circuit=seen.circuit),
        mitigate(moved, CAL, taught(30), circuit=backwards),
    )
    assert other.ideal_expectation("IIIZ").value == approx(usual.ideal_expectation("IIZI").value, abs=1e-6)


def test_errors_that_do_not_repeat_are_not_amplified():
    "The ideal is flat, and each run is tilted its own way, on top of one strong parity that fades."
    rng = np.random.default_rng(0)

    def tilted():
        circuit = QuantumCircuit(4)
        circuit.h([1, 2, 3])
        circuit.cz([0, 1, 2] * 12, [1, 2, 3] * 12)
        actual = circuit.copy()
        for qubit in (1, 2, 3):
            actual.ry(rng.normal(0, 0.3), qubit)
        seen = run(actual).observation.changed(circuit=circuit.measure_all(inplace=False))
        return Example(seen, expectations=dict(zip(SINGLE_BITS, [1, 0, 0, 0])))

    with warnings.catch_warnings(action="ignore", category=QemWarning):
        method = make_mitigator("fitted-noise").fit([tilted() for _ in range(8)])
        plain, ours, in_errors = np.hstack([errors_of(tilted(), method) for _ in range(10)])
    assert ours.mean() < 1.02 * plain.mean() and np.mean(in_errors < 1.96) > 0.85


def test_a_circuit_far_deeper_than_the_examples_is_held_back():
    shallow = make_mitigator("fitted-noise").fit([run(ansatz(1, seed), seed) for seed in range(4)])
    example = run(ansatz(20, 0))
    with pytest.warns(QemWarning) as caught:
        r = corrected(example, shallow)
        low, high = r.ideal_expectation("IIZI").interval()
    assert sum("too shallow" in str(each.message) for each in caught) == 2
    assert r.question == "prepared" and r.probabilities == corrected(example, "auto").probabilities
    assert low < example.ideal.expectation("IIZI") < high
    with refuses("too shallow"):
        shallow.as_layer(CAL, circuit=example.observation.circuit)


def test_a_fit_that_corrects_readout_alone_does_not_claim_the_ideal():
    circuit = ansatz(6, 0).measure_all(inplace=False)
    uneven = np.random.default_rng(0).dirichlet(np.full(16, 5), 5)
    examples = [Example(Observation(each, shots=10**4, circuit=circuit), np.ones(16) / 16) for each in uneven]
    with pytest.warns(QemWarning, match="no better than correcting readout"):
        method = make_mitigator("fitted-noise").fit(examples[:2])
    r = corrected(examples[-1], method)
    assert r.question == "prepared" and r.probabilities.to_vector() == approx(uneven[-1], abs=1e-4)


def test_it_takes_more_examples_than_the_rates_are_fitted_on(monkeypatch):
    monkeypatch.setattr(checking, "MOST_FOR_RATES", 6)
    examples = [over_rotated(angle, seed=k) for k, angle in enumerate(np.linspace(0.2, 0.8, 30))]
    plain, ours, _ = errors_of(over_rotated(0.47, seed=99), make_mitigator("fitted-noise").fit(examples))
    assert ours.mean() < 0.25 * plain.mean()
    with refuses("5,000"):
        make_mitigator("fitted-noise").fit(examples[:1] * 5001)
