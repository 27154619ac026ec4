"The extrapolators against closed forms and SciPy, and their error bars against repeated draws."

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.optimize import curve_fit

from qem_nb.integrations.estimation.extrapolation import EXTRAPOLATORS, extrapolate
from qem_nb.studies.data.hardware.noise_scales import load_scaled
from qem_nb.studies.data.hardware.upstream.kim import kim_records
from qem_nb.testing import refuses

SCALES = np.array([1.0, 3, 5])
ERRORS = np.array([0.004, 0.01, 0.006])


def test_each_curve_agrees_with_an_independent_fit():
    values = np.array([-0.61, -0.37, -0.25])
    (height, _), covariance = curve_fit(
        lambda x, a, b: a * np.exp(-b * x), SCALES, values, [-1, 0.1], ERRORS, absolute_sigma=True
    )
    found = extrapolate(SCALES, values, ERRORS)
    assert (found.value, found.shot_error) == approx((height, covariance[0, 0] ** 0.5), rel=1e-4)
    line = np.polyfit(SCALES, values, 1, w=1 / ERRORS)
    assert extrapolate(SCALES, values, ERRORS, 2, "linear").value == approx(2 * line[-1])
    parabola = np.polyfit(SCALES, values, 2)
    assert extrapolate(SCALES, values, ERRORS, 1, "richardson").value == approx(parabola[-1])


def test_each_term_decays_at_its_own_rate():
    values = np.array([[0.9], [-0.7]]) * np.exp(-np.outer([0.02, 0.3], SCALES))
    assert extrapolate(SCALES, values, np.full((2, 3), 1e-3), [1, 2]).value == approx(-0.5)


@pytest.mark.parametrize("extrapolator", EXTRAPOLATORS)
def test_intervals_cover_a_sum_of_exponentials(extrapolator):
    rng = np.random.default_rng(0)
    means = 0.5 * np.exp(-0.04 * SCALES) + 0.3 * np.exp(-0.2 * SCALES)
    found = [extrapolate(SCALES, rng.normal(means, ERRORS), ERRORS, 1, extrapolator) for _ in range(100)]
    assert np.mean([abs(each.value - 0.8) < 1.96 * each.stderr for each in found]) >= 0.9
    assert np.std([each.value for each in found]) == approx(found[0].shot_error, rel=0.25)


def test_a_signal_that_fades_at_once_gets_a_wide_interval():
    found = extrapolate(SCALES, 0.9 * np.exp(-1.5 * SCALES), np.full(3, 0.005))
    assert found.fell_back.all() and 20 * found.shot_error < 0.9 - found.value < 1.96 * found.stderr


def test_drift_between_scales_widens_the_interval():
    steady = 0.8 * np.exp(-0.02 * SCALES)
    drifted = extrapolate(SCALES, steady + [0, 0.1, 0], ERRORS)
    assert drifted.stderr > 5 * extrapolate(SCALES, steady, ERRORS).stderr


@given(
    st.lists(st.floats(-1.2, 1.2), min_size=3, max_size=3),
    st.floats(1e-6, 1),
    st.sampled_from([(1, 3, 5), (1, 1.01, 40), (2, 4, 6)]),
    st.sampled_from(EXTRAPOLATORS),
)
def test_any_values_give_a_finite_answer_that_is_odd_in_them(values, stderr, scales, extrapolator):
    found = extrapolate(scales, values, [stderr] * 3, 1, extrapolator)
    mirrored = extrapolate(scales, -np.array(values), [stderr] * 3, 1, extrapolator)
    assert np.isfinite([found.value, found.stderr]).all() and found.stderr > 0
    assert (mirrored.value, mirrored.stderr) == approx((-found.value, found.stderr))


@pytest.mark.parametrize("scales", [[1], [3, 1], [1, 1], [0, 1], [1, np.inf], "135", None])
def test_bad_scales_are_refused(scales):
    with refuses("noise scales"):
        extrapolate(scales, [1, 1], [1, 1])


def test_kims_files_are_converted():
    files = {"fig3a_experiment_unmit": "0.5, 0.5, 0.4, 0.3, 0.7, 0.6, 0.1"}
    for panel in "abc":
        files[f"fig3{panel}_exact"] = (
            "1.0, -1.0\n0.0, 0.0\n0.25, -0.7"  # out of order, as one of upstream's is
        )
    for panel in "bc":
        files[f"fig3{panel}_experiment_unmit"] = "0.5,-0.5,-0.4,-0.3"
        files[f"fig3{panel}_bootstrap_unmit"] = "0.5,0,1,0,2,0,3"
        files[f"fig3{panel}_experiment_mit"] = "0.5,-0.7,0.01,-0.9,0.02"
    converted = kim_records({f"data/{name}.txt": text.encode() for name, text in files.items()})
    record = {each["name"]: each for each in converted.records}["fig3c_theta0.5_G1.3"]
    assert (record["value"], record["stderr"], record["ideal_value"]) == approx((-0.4, 2**0.5, -0.8))
    assert (record["upstream_linear"], record["upstream_exponential"]) == (-0.7, -0.9)


@pytest.mark.parametrize("name, clifford_value", [("kim-weight-10", 1), ("kim-weight-17", -1)])
def test_our_line_is_kims_own(data, name, clifford_value):
    by_angle = {runs.name: runs for runs in load_scaled(name)}
    assert by_angle["1.5707"].ideal == clifford_value
    for runs in by_angle.values():
        line = extrapolate(runs.scales, runs.values, np.ones((1, 3)), 1, "linear")
        assert line.value == approx(runs.upstream["linear"], abs=1e-6)


def test_weavings_energy_is_the_published_one(data):
    devices = load_scaled("weaving")
    assert len(devices) == 8 and devices[0].values.shape == (33, 5)
    assert {runs.ideal for runs in devices} == {-2.06539}
