"Every registered method keeps the same promises."

import functools
import re
from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import pytest
import torch
from pytest import approx

from qem_nb import (
    Calibration,
    Distribution,
    Example,
    Observation,
    QemError,
    load_mitigator,
    make_mitigator,
    methods,
    mitigate,
    mitigate_many,
)
from qem_nb.core.errors import QemWarning
from qem_nb.core.metrics import tvd
from qem_nb.datasets.calibration_sets import as_examples, generate_calibration_set
from qem_nb.mitigators.base import Mitigator, TrainingData
from qem_nb.mitigators.registry import method_class
from qem_nb.noise.readout import ReadoutNoise
from qem_nb.studies.data.synthetic.circuit_sets import circuit_examples
from qem_nb.testing import refuses

NOISE = ReadoutNoise((0.02, 0.2), (0.25, 0.05))
CAL = Calibration.from_rates(NOISE.e0, NOISE.e1)
KINDS = {name: method_class(name) for name in methods()}
LEARNED = [name for name, kind in KINDS.items() if kind.needs_fit]
every_method = pytest.mark.parametrize("name", methods())


@functools.cache
def examples_of(kind):
    if kind is TrainingData.CIRCUITS:
        return circuit_examples("pauli", 6, "simulated", "train") + circuit_examples(
            "pauli", 6, "simulated", "test"
        )
    if kind is TrainingData.ONE_ANSWER:
        rng = np.random.default_rng(0)
        return [
            Example(Observation(NOISE.sample(p, 4096, rng), CAL, shots=4096), p)
            for p in np.eye(4)[rng.integers(4, size=90)]
        ]
    if kind is TrainingData.RELATED_RUNS:
        rng, p = np.random.default_rng(0), np.array([0.6, 0.1, 0.05, 0.25])
        return [Example(Observation(NOISE.sample(p, 64, rng), CAL, shots=64), p) for _ in range(90)]
    return as_examples(generate_calibration_set(NOISE, 330, [4096]))


def examples_for(name):
    "Examples of the kind that the method is meant for; the first 30 are for testing."
    kind = KINDS[name]
    if kind.needs_circuit:
        return examples_of(TrainingData.CIRCUITS)
    return examples_of(TrainingData.ONE_ANSWER if kind.sharpens else kind.trains_on)


SMALL_OPTIONS = {
    TrainingData.STATES: {"epochs": 40, "learning_rate": 0.01, "batch_size": 32, "width": 24, "depth": 2},
    TrainingData.CIRCUITS: {"epochs": 2, "layers": 384, "stride": 128, "width": 8, "hidden": 16},
    TrainingData.ONE_ANSWER: {},  # AbS-Q's own settings are small already
    TrainingData.RELATED_RUNS: {},
}


def fit(name):
    small, known = SMALL_OPTIONS[KINDS[name].trains_on] | {"fallback": False}, KINDS[name].option_names()
    mitigator = make_mitigator(name, **{key: value for key, value in small.items() if key in known})
    assert mitigator.fit(examples_for(name)[30:]) is mitigator
    return mitigator


fitted = functools.cache(fit)


def seen_by(name):
    return [example.observation for example in examples_for(name)[:30]]


def context(observation):
    return {"circuit": observation.circuit, "device": observation.device}


@every_method
def test_predictions_are_distributions(name):
    predictions = fitted(name).predict(seen_by(name))
    assert all(isinstance(each, Distribution) for each in predictions) and fitted(name).predict([]) == []
    vectors = np.array([each.to_vector() for each in predictions])
    assert vectors.min() >= 0 and vectors.sum(axis=1) == approx(1)


def should_gain_here(kind):
    "The deep models need thousands of circuits; their experiments show that they learn. Our circuits have broad outputs, which a sharpener distorts."
    return kind.trains_on is not TrainingData.CIRCUITS and not (kind.sharpens and kind.needs_circuit)


@pytest.mark.parametrize(
    "name", [name for name, kind in KINDS.items() if should_gain_here(kind) and name != "raw"]
)
def test_predictions_are_nearer_the_ideal(name):
    ideals = [example.ideal for example in examples_for(name)]
    error, raw = (
        sum(map(tvd, each, ideals))
        for each in (fitted(name).predict(seen_by(name)), [o.counts for o in seen_by(name)])
    )
    assert error < 0.8 * raw


@every_method
def test_a_batch_equals_its_members_in_either_bit_order(name):
    for observation, expected in zip(seen_by(name)[:4], fitted(name).predict(seen_by(name))):
        mirrored = {key[::-1]: value for key, value in observation.counts.items()}
        alone = mitigate(
            mirrored, observation.calibration, fitted(name), bit_order="big", **context(observation)
        )
        assert alone.probabilities.to_vector("little") == approx(expected.to_vector(), abs=1e-5)


@every_method
def test_saving_keeps_the_answers(name, tmp_path):
    path, seen = tmp_path / "model.safetensors", seen_by(name)
    fitted(name).save(path)
    for loaded in (load_mitigator(path), type(fitted(name)).load(path)):
        assert loaded.predict(seen) == fitted(name).predict(seen)
    by_path = mitigate(seen[0].counts, seen[0].calibration, path, **context(seen[0])).probabilities
    # The two routes can round differently, by processor.
    assert dict(by_path) == pytest.approx(dict(fitted(name).predict(seen[:1])[0]), rel=1e-12, abs=0)


@every_method
def test_the_layer_agrees_and_has_gradients(name):
    mitigator, seen = fitted(name), seen_by(name)[3]
    if not mitigator.has_layer:
        with refuses("no differentiable layer"):
            mitigator.as_layer(CAL)
        return
    layer, mirrored = (
        mitigator.as_layer(seen.calibration, bit_order=order, **context(seen)) for order in ("little", "big")
    )
    frequencies = torch.tensor(np.array([seen.frequencies()] * 2), dtype=torch.float32, requires_grad=True)
    output, expected = layer(frequencies, seen.counts.shots), mitigator.correct(seen)
    assert output[1].tolist() == approx(expected.to_vector("little"), abs=1e-4)
    assert mirrored(
        torch.tensor(seen.counts.frequencies().to_vector("big")), seen.counts.shots
    ).tolist() == approx(expected.to_vector("big"), abs=1e-4)
    (gradient,) = torch.autograd.grad((output * torch.arange(output.shape[1])).sum(), frequencies)
    assert gradient.isfinite().all() and (gradient.any() or len(expected) == 1)
    with refuses(f"Expected {output.shape[1]} frequencies"):
        layer(torch.ones(2, 8) / 8, 4096)


@pytest.mark.parametrize("name", LEARNED)
def test_learned_methods_repeat_and_say_what_they_need(name):
    state, seen = torch.random.get_rng_state(), seen_by(name)
    assert (
        fit(name).predict(seen) == fitted(name).predict(seen)
        and (torch.random.get_rng_state() == state).all()
    )
    with refuses(".fit(examples)"):
        mitigate({"00": 1}, CAL, name)
    with refuses("3", str(seen[0].num_bits)):
        mitigate({"000": 1}, Calibration.from_rates([0] * 3, [0] * 3), fitted(name))
    with refuses("one width"):
        make_mitigator(name).fit([examples_for(name)[0], Example(Observation({"0": 1}), {"0": 1})])


@pytest.mark.parametrize("name", ["bnn", "nn-qrem", "logistic", "transformer"])
def test_a_network_that_is_worse_than_raw_gives_way_to_the_inverse(name, tmp_path):
    untrained = replace(fitted(name), epochs=1, learning_rate=0.0, fallback=True)
    examples = examples_for(name)[30:]
    if name == "bnn":  # its shortcut needs no training on product states, so these are not
        examples = [
            Example(each.observation, each.observation.frequencies() + [0.1, 0, 0, 0.1]) for each in examples
        ]
    with pytest.warns(QemWarning, match="inverse answers in its place"):
        untrained.fit(examples).save(tmp_path / "model.safetensors")
    loaded, seen = load_mitigator(tmp_path / "model.safetensors"), seen_by(name)[0]
    calibration = seen.calibration or seen.device.calibration
    with pytest.warns(QemWarning, match="gate errors were not used") if seen.device else nullcontext():
        result = mitigate(seen.counts, calibration, loaded, **context(seen))
    expected = mitigate(seen.counts, calibration, "inverse", circuit=seen.circuit).probabilities.to_vector()
    assert (result.route, result.question) == ("inverse", "prepared")
    assert result.probabilities.to_vector() == approx(expected)
    layer = loaded.as_layer(calibration, **context(seen))
    assert layer(torch.tensor(seen.frequencies()), 4096).tolist() == approx(expected)


@pytest.mark.parametrize("name", ["bnn", "bnn-ibu"])
def test_a_run_unlike_the_examples_gets_the_inverse(name, tmp_path):
    noise = ReadoutNoise((0.01, 0.08, 0.02, 0.05), (0.1, 0.02, 0.06, 0.03))
    rows = generate_calibration_set(noise, 340, [256], seed=0)
    make_mitigator(name, epochs=2).fit(as_examples(rows[:300])).save(tmp_path / "model.safetensors")
    model, later = load_mitigator(tmp_path / "model.safetensors"), as_examples(rows[300:])
    assert {each.route for each in model.answers([each.observation for each in later])} == {None}
    calibration, familiar = later[0].observation.calibration, later[0].observation.counts
    entangled = {"0011": 110, "1100": 105, "0010": 22, "1110": 19}
    with pytest.warns(QemWarning, match="unlike those"):
        results = mitigate_many([familiar, entangled], calibration, model)
    assert [each.route for each in results] == [None, "inverse"]
    assert results[1].probabilities == mitigate(entangled, calibration, "inverse").probabilities
    seen = torch.tensor(np.array([Observation(each).frequencies() for each in (familiar, entangled)]))
    for row, result in zip(model.as_layer(calibration)(seen, 256).numpy(), results):
        assert row == pytest.approx(result.probabilities.to_vector(), abs=1e-5)


@pytest.mark.parametrize("in_fit, in_use", [(True, False), (False, True)])
def test_a_familiar_run_is_so_with_or_without_a_calibration(in_fit, in_use):
    def seen(example, is_calibrated):
        return example.observation if is_calibrated else Observation(example.observation.counts)

    examples = as_examples(generate_calibration_set(NOISE, 230, [8192]))
    model = make_mitigator("nn-qrem", depth=2, epochs=60, learning_rate=0.02)
    model.fit([Example(seen(each, in_fit), each.ideal) for each in examples[30:]])
    runs = [seen(each, in_use) for each in examples[:30]]
    answers = model.answers(runs)
    assert {each.route for each in answers} == {None}
    by_layer = model.as_layer(CAL if in_use else None)(
        torch.tensor(np.array([each.frequencies() for each in runs])), 8192
    )
    assert by_layer.numpy() == approx(
        np.array([each.probabilities.to_vector() for each in answers]), abs=1e-5
    )


def test_a_network_that_beats_raw_is_used():
    model = replace(fitted("logistic"), fallback=True).fit(examples_for("logistic")[30:])
    assert not model.falls_back and model.predict(seen_by("logistic")) == fitted("logistic").predict(
        seen_by("logistic")
    )


@every_method
def test_it_needs_what_it_declares_and_nothing_else(name):
    kind, seen = KINDS[name], seen_by(name)[0]
    enough = seen.changed(
        calibration=seen.calibration if kind.needs_calibration else None,
        circuit=seen.circuit if kind.needs_circuit else None,
        device=seen.device if kind.needs_circuit else None,
    )
    assert fitted(name).correct(enough).weights.sum() == approx(1)
    if kind.needs_calibration:
        with refuses("calibration"):
            fitted(name).correct(enough.changed(calibration=None))
    if kind.needs_circuit:
        with refuses("circuit=", "device="):
            fitted(name).correct(enough.changed(circuit=None))
    if kind.only_width:
        with refuses(f"Expected {kind.only_width} bits"):
            make_mitigator(name).fit(examples_of(TrainingData.STATES))


@every_method
def test_it_declares_whether_it_learns(name):
    kind = KINDS[name]
    assert kind.needs_fit + kind.may_fit == (kind.fit is not Mitigator.fit)
    if kind.shares_weights_with:
        borrower = replace(fitted(name))  # the same options, unfitted
        borrower.restore(*fitted(kind.shares_weights_with).state())
        assert borrower.predict(seen_by(name)) == fitted(name).predict(seen_by(name))


@every_method
def test_every_option_is_documented(name):
    "By the method's own class, or the one that it inherits the option from."
    docstrings = "\n".join(each.__doc__ or "" for each in KINDS[name].__mro__)
    assert set(KINDS[name].option_names()) <= set(re.findall(r"^ +(\w+): ", docstrings, re.MULTILINE))


def test_a_circuit_too_deep_for_a_model_is_refused():
    with refuses("takes 10", "Nothing is cut off"):
        make_mitigator("rnn", layers=10).fit(examples_of(TrainingData.CIRCUITS))


@pytest.mark.parametrize("name", ["prior-free", "inverse", "ibu", "least-squares", "hamming-net"])
def test_a_layer_answers_or_refuses_any_batch(name):
    layer = make_mitigator(name).as_layer(Calibration.from_rates([0.01, 0.1], [0.2, 0.03]))
    rows = torch.tensor([[0.5, 0.125, 0.125, 0.25]])
    expected = layer(rows, 2048)
    assert layer(rows[:0], 2048).shape == (0, 4) and torch.allclose(
        layer((2048 * rows).long(), 2048), expected
    )
    for kind in (torch.float16, torch.bfloat16):
        assert torch.equal(layer(rows.to(kind), 2048), expected.to(kind))
    with torch.autocast("cpu"):
        assert torch.equal(layer(rows, 2048), expected)
    for bad, shots in [
        (rows * torch.nan, 9),
        (-rows, 9),
        (0 * rows, 9),
        (rows, 0),
        (rows.numpy(), 9),
        (rows[0, 0], 9),
    ]:
        with pytest.raises(QemError):
            layer(bad, shots)


def test_a_model_file_is_never_unpickled_or_trusted(tmp_path):
    torch.save({"weights": torch.zeros(1)}, tmp_path / "pickled.safetensors")
    with refuses("pickled.safetensors", "safetensors model"):
        load_mitigator(tmp_path / "pickled.safetensors")
    huge = make_mitigator("nn-qrem")
    huge.facts, huge._module, huge.width = {"num_bits": 2}, fitted("nn-qrem").module, 100_000
    huge.save(tmp_path / "huge.safetensors")
    with refuses("Too many weights"):
        load_mitigator(tmp_path / "huge.safetensors")
