"Every registered method keeps the same promises."

import functools
from dataclasses import fields

import numpy as np
import pytest
import torch
from pytest import approx

from qem_nb import (
    Calibration,
    Distribution,
    Example,
    Observation,
    load_mitigator,
    make_mitigator,
    methods,
    mitigate,
)
from qem_nb.core.errors import refuses
from qem_nb.core.metrics import tvd
from qem_nb.datasets.calibration_sets import as_examples, generate_calibration_set
from qem_nb.mitigators.registry import method_class
from qem_nb.noise.readout import ReadoutNoise

NOISE = ReadoutNoise((0.02, 0.2), (0.25, 0.05))
CAL = Calibration.from_rates(NOISE.e0, NOISE.e1)
EXAMPLES = as_examples(generate_calibration_set(NOISE, 330, [4096]))
TRAIN, TEST = EXAMPLES[30:], EXAMPLES[:30]
SEEN = [example.observation for example in TEST]
LEARNED = [name for name in methods() if method_class(name).needs_fit]
every_method = pytest.mark.parametrize("name", methods())


def fit(name):
    small = {"epochs": 40, "learning_rate": 0.01, "batch_size": 32, "width": 24, "depth": 2}
    known = {field.name for field in fields(method_class(name))}
    mitigator = make_mitigator(name, **{key: value for key, value in small.items() if key in known})
    assert mitigator.fit(TRAIN) is mitigator
    return mitigator


fitted = functools.cache(fit)


def vectors(distributions):
    return np.array([each.to_vector() for each in distributions])


@every_method
def test_predictions_are_distributions_nearer_the_ideal(name):
    predictions = fitted(name).predict(SEEN)
    assert all(isinstance(each, Distribution) for each in predictions) and fitted(name).predict([]) == []
    assert vectors(predictions).min() >= 0 and vectors(predictions).sum(axis=1) == approx(1)
    error, raw = (
        sum(map(tvd, each, (e.ideal for e in TEST))) for each in (predictions, [o.counts for o in SEEN])
    )
    assert error == approx(raw) if name == "raw" else error < 0.7 * raw


@every_method
def test_a_batch_equals_its_members_in_either_bit_order(name):
    together = fitted(name).predict(SEEN[:3])
    for observation, expected in zip(SEEN, together):
        mirrored = {key[::-1]: value for key, value in observation.counts.items()}
        alone = mitigate(mirrored, CAL, fitted(name), bit_order="big")
        assert {key[::-1]: value for key, value in alone.items()} == approx(expected.to_dict(), abs=1e-6)


@every_method
def test_saving_keeps_the_answers(name, tmp_path):
    path = tmp_path / "model.safetensors"
    fitted(name).save(path)
    for loaded in (load_mitigator(path), type(fitted(name)).load(path)):
        assert loaded.predict(SEEN) == fitted(name).predict(SEEN)
    assert mitigate(SEEN[0].counts, CAL, path) == fitted(name).predict(SEEN[:1])[0]


@every_method
def test_the_layer_agrees_and_has_gradients(name):
    frequencies = torch.tensor(
        np.array([each.frequencies() for each in SEEN]), dtype=torch.float32, requires_grad=True
    )
    output = fitted(name).as_layer(CAL)(frequencies, 4096)
    assert output.detach().numpy() == approx(vectors(fitted(name).predict(SEEN)), abs=1e-4)
    (gradient,) = torch.autograd.grad((output * torch.arange(4)).sum(), frequencies)
    assert gradient.isfinite().all() and gradient.abs().max() > 0.1
    swap = [0, 2, 1, 3]
    assert torch.allclose(
        fitted(name).as_layer(CAL, bit_order="big")(frequencies[:, swap], 4096)[:, swap], output
    )
    with refuses("Expected 4 frequencies"):
        fitted(name).as_layer(CAL)(torch.ones(2, 8) / 8, 4096)


@pytest.mark.parametrize("name", LEARNED)
def test_learned_methods_repeat_and_say_what_they_need(name):
    state = torch.random.get_rng_state()
    assert (
        fit(name).predict(SEEN) == fitted(name).predict(SEEN)
        and (torch.random.get_rng_state() == state).all()
    )
    with refuses(".fit(examples)"):
        mitigate({"00": 1}, CAL, name)
    with refuses("3", "2"):
        mitigate({"000": 1}, Calibration.from_rates([0] * 3, [0] * 3), fitted(name))
    with refuses("one width"):
        make_mitigator(name).fit([TRAIN[0], Example(Observation({"0": 1}), {"0": 1})])


def test_a_model_file_is_never_unpickled_or_trusted(tmp_path):
    torch.save({"weights": torch.zeros(1)}, tmp_path / "pickled.safetensors")
    with refuses("pickled.safetensors", "safetensors model"):
        load_mitigator(tmp_path / "pickled.safetensors")
    huge = make_mitigator("nn-qrem")
    huge.facts, huge._module, huge.width = {"num_bits": 2}, fitted("nn-qrem").module, 100_000
    huge.save(tmp_path / "huge.safetensors")
    with refuses("Too many weights"):
        load_mitigator(tmp_path / "huge.safetensors")
