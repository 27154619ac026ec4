"The wide route's fast paths: compiled loops against their NumPy forms, and packed sorting against Python's."

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from qem_nb import Calibration, Distribution, mitigate
from qem_nb.core import twins
from qem_nb.core.bits import merge, to_strings
from qem_nb.datasets.synthetic.wide_states import WIDE_FAMILIES
from qem_nb.mitigators.methods.hamming_net.readings import Readings
from qem_nb.mitigators.methods.hamming_net.v2.parities import LowParities
from qem_nb.mitigators.methods.hamming_net.v2.predictors import regression
from qem_nb.mitigators.methods.hamming_net.v2.unflipping import unflipped
from qem_nb.noise.readout import ReadoutNoise


@pytest.mark.parametrize("family", WIDE_FAMILIES)
@pytest.mark.parametrize("width, shots", [(15, 3000), (24, 7), (70, 600)])
def test_the_same_shots_flip_with_numba_and_without(family, width, shots, monkeypatch):
    rng = np.random.default_rng([width, shots])
    e0, e1 = rng.uniform([[0], [0.01]], [[0.03], [0.08]], (2, width))
    e0[2] = e1[2] = e0[4] = 0
    e0[7], e1[7] = 0.3, 0.4
    counts = ReadoutNoise(tuple(e0), tuple(e1)).misread(
        WIDE_FAMILIES[family](width, rng).sample(shots, rng), rng
    )
    seen = Readings(counts.bits, counts.weights, e0, e1, 4000)
    low = LowParities(seen)
    slopes = regression(low.raw_moments, low.conserved, shots)
    assert twins.uses_numba()
    bits, weights = unflipped(seen, slopes)
    monkeypatch.setenv("QEM_NUMBA", "0")
    plain_bits, plain_weights = unflipped(seen, slopes)
    assert np.array_equal(bits, plain_bits) and weights == approx(plain_weights, rel=1e-9)


@given(st.sampled_from([15, 63, 64, 65, 128, 130]), st.sampled_from([0.002, 0.03, 0.5]), st.integers(0, 99))
def test_wide_rows_are_merged_and_listed_in_order(width, chance, seed):
    rng = np.random.default_rng(seed)
    bits, weights = (rng.random((40, width)) < chance).astype(np.uint8), rng.uniform(0.1, 1, 40)
    for bit_order in ("big", "little"):
        totals = {}
        for key, weight in zip(to_strings(bits, bit_order), weights / weights.sum()):
            totals[key] = totals.get(key, 0) + weight
        listed = Distribution(*merge(bits, weights), bit_order).to_dict()
        assert list(listed) == sorted(totals) and listed == approx(totals)
    assert to_strings(merge(bits, weights)[0]) == sorted(totals)


@pytest.mark.parametrize("dtype", [bool, np.int64])
def test_the_type_of_a_distributions_bits_does_not_matter(dtype):
    rng, cal = np.random.default_rng(0), Calibration.from_rates([0.01] * 20, [0.03] * 20)
    bits, counts = merge((rng.random((500, 20)) < 0.1).astype(np.uint8), np.ones(500))
    usual, other = (
        mitigate(Distribution(each, counts), cal, shots=500) for each in (bits, bits.astype(dtype))
    )
    assert usual.probabilities.to_dict() == other.probabilities.to_dict()


@pytest.mark.parametrize("width", [12, 20])
def test_the_command_line_does_not_wait_for_numba(width, python, tmp_path):
    counts = tmp_path / "counts.json"
    counts.write_text(json.dumps({"0" * width: 500, "1" * width: 480, "01" * (width // 2): 20}))
    calibration = tmp_path / "calibration.json"
    Calibration.from_rates([0.01] * width, [0.02] * width).save(calibration)
    arguments = [
        "mitigate",
        str(counts),
        "--calibration",
        str(calibration),
        "-o",
        str(tmp_path / "result.json"),
    ]
    code = f"import sys; from qem_nb.cli import main; print(main({arguments}), 'numba' in sys.modules)"
    assert python(code).split() == ["0", "False"]


def test_compiling_is_announced_and_loading_from_the_cache_is_not(python, tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    code = """import logging, sys, qem_nb
logging.basicConfig(stream=sys.stdout)
qem_nb.mitigate({"0" * 20: 500, "1" * 20: 480}, qem_nb.Calibration.from_rates([0.01] * 20, [0.02] * 20))"""
    assert python(code).count("is compiling") == 1
    assert python(code) == ""
