"`Calibration.check` and `update`."

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.stats import binomtest, fisher_exact

from qem_nb import Calibration, QemWarning
from qem_nb.noise.readout import ReadoutNoise
from qem_nb.studies.hamming_net.coverage import Watch, watch
from qem_nb.testing import refuses

OLD = Calibration.from_rates([0.01, 0.03], [0.2, 0.05], 2000, qubits=[7, 1])


def test_20_flips_then_60_is_stale():
    report = OLD.check(Calibration.from_rates([0.03, 0.03], [0.05, 0.2], 2000, qubits=[1, 7]))
    assert report and report.qubits == (7,) and report.z == approx({7: 4.52, 1: 0}, abs=0.005)
    assert not OLD.check(OLD) and OLD.check(OLD).qubits == ()


@given(st.integers(0, 40), st.integers(0, 40))
def test_the_p_value_is_an_exact_tests(before, now):
    old, new = (
        Calibration.from_rates([flips / shots], [0], shots) for flips, shots in [(before, 900), (now, 300)]
    )
    sides = ("less", "greater")
    fisher = min(fisher_exact([[before, 900 - before], [now, 300 - now]], side).pvalue for side in sides)
    assert old.check(new).p_value == approx(min(1, 4 * fisher))
    binomial = min(binomtest(now, 300, 0.05, side).pvalue for side in sides)
    assert Calibration.from_rates([0.05], [0]).check(new).p_value == approx(min(1, 4 * binomial))


def test_false_alarms_stay_rare_on_many_qubits():
    found = watch(Watch(27, 2000, 3, 150), 0)
    assert found["false_alarms"] < 3 and found["found"] > 95


def test_an_update_pools_replaces_keeps_and_adds(tmp_path):
    same = OLD.update(Calibration.from_rates([0.02, 0.03], [0.2, 0.05], 500, qubits=[7, 1]))
    assert (same.e0[7], same.shots, OLD.e0[7]) == approx((0.012, 2500, 0.01))
    moved = OLD.update(Calibration.from_rates([0.2, 0.04], [0.05, 0.06], 500, qubits=[1, 3]))
    moved.save(tmp_path / "moved.json")
    assert moved.qubits == (7, 1, 3) and moved.shots == 500
    assert Calibration.load(tmp_path / "moved.json").e0[[7, 1, 3]] == approx([0.01, 0.2, 0.04])


def test_full_matrices_are_pooled_in_either_order():
    matrix = ReadoutNoise((0.02, 0.1), (0.2, 0.05), pairs=((0, 1),), correlation=0.5).channel().matrix()
    old, swap = Calibration.from_matrices(matrix, shots=1000), [0, 2, 1, 3]
    assert old.update(
        Calibration.from_matrices(matrix[np.ix_(swap, swap)], qubits=[1, 0], shots=100)
    ).matrix == approx(matrix)
    with pytest.warns(QemWarning, match="per-qubit"):
        assert old.update(Calibration.from_rates([0.02], [0.2], 100)).matrix is None


def test_what_cannot_be_compared_is_named():
    reported = Calibration.from_rates([0.01], [0.02])
    for attempt, named in [
        (lambda: reported.check(reported), "shots"),
        (lambda: OLD.check(reported), "in common"),
        (lambda: OLD.update({"00": 5}), "from_counts"),
        (lambda: OLD.check(OLD, 5), "false_alarm"),
    ]:
        with refuses(named):
            attempt()
