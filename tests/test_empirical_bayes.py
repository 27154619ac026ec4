"A prior from related runs helps them, leaves other runs alone, and survives odd batches."

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from qem_nb import Calibration, Observation, load_mitigator, make_mitigator, mitigate, mitigate_many
from qem_nb.core.bits import all_outcomes
from qem_nb.core.errors import QemWarning
from qem_nb.core.metrics import tvd
from qem_nb.datasets.states import FAMILIES, plain_ghz, product_distribution
from qem_nb.testing import refuses

CAL = Calibration.from_rates([0.01, 0.15, 0.02, 0.04, 0.01], [0.2, 0.02, 0.05, 0.03, 0.1])
SIGNS = 1.0 - 2.0 * all_outcomes(5)


def sweep(points):
    "Impure states that differ when read backwards."
    pure = [product_distribution(1 + t * np.array([1, -0.6, 0.3, 1.5, 0])) for t in np.linspace(0, 1, points)]
    return 0.8 * np.array(pure) + 0.2 * plain_ghz(5)


def measured(states, shots, seed=0):
    counts = np.random.default_rng(seed).multinomial(shots, CAL.channel().apply(states))
    return [{f"{outcome:05b}": int(n) for outcome, n in enumerate(row) if n} for row in counts]


def vectors(results):
    return np.array([each.probabilities.to_vector("little") for each in results])


@pytest.mark.parametrize("shots", [64, [16, 1000] * 60], ids=["equal shots", "unequal shots"])
def test_a_sweep_comes_nearer_in_distance_and_in_each_bit(shots):
    states = sweep(120)
    runs = measured(states, shots)
    learned, inverse = (vectors(mitigate_many(runs, CAL, name)) for name in ("empirical-bayes", "inverse"))
    assert tvd(learned, states).mean() < 0.5 * tvd(inverse, states).mean()
    errors = (learned - states) @ SIGNS
    assert np.abs(errors).mean() < 0.7 * np.abs((inverse - states) @ SIGNS).mean()
    assert errors.mean(axis=0) == approx(0, abs=0.03)


def test_the_bit_order_changes_only_the_spelling():
    runs = measured(sweep(30), 64)
    mirrored = [{key[::-1]: n for key, n in run.items()} for run in runs]
    little, big = (
        mitigate_many(runs, CAL, "empirical-bayes"),
        mitigate_many(mirrored, CAL, "empirical-bayes", bit_order="big"),
    )
    assert {each.route for each in big} == {"learned prior"} and vectors(big) == approx(vectors(little))
    assert big[0]["10000"] == approx(little[0]["00001"])


@pytest.mark.parametrize("family", FAMILIES)
def test_unrelated_runs_get_the_defaults_answer(family):
    rng = np.random.default_rng(1)
    runs = measured(np.array([FAMILIES[family](5, rng) for _ in range(100)]), 64)
    assert mitigate_many(runs, CAL, "empirical-bayes") == mitigate_many(runs, CAL)
    with pytest.warns(QemWarning, match="share too little"):
        model = make_mitigator("empirical-bayes").fit([Observation(run, CAL) for run in runs])
    assert mitigate(runs[0], CAL, model) == mitigate(runs[0], CAL)


def test_an_odd_run_is_not_pulled_to_the_rest():
    odd = np.eye(32)[0b01010]
    runs = measured(np.vstack([sweep(100), odd]), 256)
    learned, inverse = mitigate_many(runs, CAL, "empirical-bayes")[-1], mitigate(runs[-1], CAL, "inverse")
    assert learned.route == "learned prior" and learned["01010"] == approx(inverse["01010"], abs=0.04)


def test_a_fitted_prior_serves_later_runs_and_survives_a_file(tmp_path):
    model = make_mitigator("empirical-bayes").fit([Observation(run, CAL) for run in measured(sweep(200), 64)])
    model.save(tmp_path / "prior.safetensors")
    loaded, states = load_mitigator(tmp_path / "prior.safetensors"), sweep(20)
    later = measured(states, 64, seed=1)
    found = vectors(mitigate(run, CAL, loaded) for run in later)
    assert found == approx(vectors(mitigate_many(later, CAL, model)))
    assert tvd(found, states).mean() < 0.5 * tvd(vectors(mitigate_many(later, CAL)), states).mean()
    with refuses("fitted on 5 bits, found 2"):
        mitigate({"00": 5}, Calibration.from_rates([0, 0], [0, 0]), loaded)


def test_each_width_is_a_batch_and_says_if_it_cannot_learn():
    runs = [Observation(run, CAL) for run in measured(sweep(40), 64)]
    wide = Observation({"0" * 40: 9, "1" * 40: 7}, Calibration.from_rates([0.001] * 40, [0.001] * 40))
    with pytest.warns(QemWarning, match="found 1 of 40"):
        answers = make_mitigator("empirical-bayes").answers([*runs[:5], wide, *runs[5:]])
    assert [each.route for each in answers] == ["learned prior"] * 5 + ["sample"] + ["learned prior"] * 35
    for bad, cause in [(runs[:3], "4 or more"), ([wide] * 4, "bits"), ([{"0": 1}] * 4, "Observation")]:
        with refuses(cause):
            make_mitigator("empirical-bayes").fit(bad)
    with refuses("fit(observations)"):
        make_mitigator("empirical-bayes").as_layer(CAL)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    st.lists(
        st.dictionaries(st.sampled_from(["00", "01", "11"]), st.integers(1, 10**6) | st.just(1), min_size=1),
        min_size=1,
        max_size=8,
    ),
    st.integers(1, 5),
)
def test_any_batch_gives_distributions(runs, repeats):
    with warnings.catch_warnings(action="error", category=RuntimeWarning):
        warnings.simplefilter("ignore", QemWarning)
        found = vectors(mitigate_many(runs * repeats, method="empirical-bayes"))
    assert found.min() >= 0 and found.sum(axis=1) == approx(1)
