"The hardware loaders, against the figures in each set's own description."

import hashlib
import json
import pickle

import numpy as np
import pytest
from pytest import approx
from qiskit.result import Counts

from qem_nb.core.errors import refuses
from qem_nb.core.metrics import tvd
from qem_nb.datasets import sources
from qem_nb.datasets.hardware.counts import graph_runs, load_hardware
from qem_nb.datasets.hardware.ideals import singlet_ideals, walker_ideal
from qem_nb.io.text import read_json
from qem_nb.mitigators.methods.least_squares import LeastSquares
from qem_nb.sim.noisy import Simulator


@pytest.mark.parametrize(
    "name, width, tag, raw",
    [
        ("singlet", 4, "ibmq_quito", 0.134),
        ("singlet-ionq", 4, "ionq", 0.088),
        ("brooklyn-ghz", 40, "ibmq_brooklyn", 0.902),
        ("lev", 5, "ibm_nairobi", 0.175),
        ("das-jigsaw", 14, "ibmq_paris_ghz14", 0.670),
        ("martina", 2, "walker-lima", 0.118),
    ],
)
def test_raw_distance_to_the_ideal(data, name, width, tag, raw):
    examples = [each for each in load_hardware(name, width, width) if each.observation.tag.startswith(tag)]
    assert np.mean([tvd(each.observation.counts, each.ideal) for each in examples]) == approx(raw, abs=0.001)


def test_the_singlet_matrix_unfolds(data):
    examples = [each for each in load_hardware("singlet") if each.observation.tag.startswith("ibmq_quito")]
    assert np.mean(
        [tvd(LeastSquares().correct(each.observation), each.ideal) for each in examples]
    ) == approx(0.095, abs=0.003)


def test_worked_out_ideals_match_the_published_ones(data):
    folder = data / "hardware"
    assert singlet_ideals() == approx(
        np.array(
            [each["probabilities"] for each in read_json(folder / "budai-singlet-tomography/ideal.json")]
        )
    )
    for family, ideals in read_json(folder / "martina-noise-fingerprint/ideal.json").items():
        assert max(tvd(walker_ideal(family, steps), ideal) for steps, ideal in enumerate(ideals, 1)) < 1e-9
    for example in load_hardware("lev"):
        assert tvd(Simulator().probabilities([example.observation.circuit])[0], example.ideal) < 1e-9


def test_graph_checks_match_the_published_ones(data):
    ours = {}
    for observation, checks in graph_runs(range(21, 100)):
        ours.setdefault(observation.tag, []).append(
            sorted(np.flatnonzero(check).tolist() for check in checks)
        )
    assert len(ours) == 14
    for name, checks in ours.items():
        published = read_json(data / f"hardware/yang-graph-states/{name}.json.gz")[-1]["circuits"]
        assert checks == [sorted(map(sorted, circuit["parity_checks"])) for circuit in published], name


def test_a_pickle_is_converted_only_after_its_checksum_matches(server, tmp_path, monkeypatch):
    folder, address = server
    calibration = [{"results": [{"data": {"counts": {"0x0": 9}}}, {"data": {"counts": {"0x3": 9}}}]}]
    originals = {
        "counts.pkl": pickle.dumps([Counts({"01": 9}), Counts({"11": 9})]),
        "cal.pkl": pickle.dumps(calibration),
    }
    listing = tmp_path / "listing.tsv"
    listing.write_text(
        "".join(
            f"path-x.json.gz\t{name}\t{hashlib.sha256(raw).hexdigest()}\n" for name, raw in originals.items()
        )
    )
    monkeypatch.setattr(sources, "bundled", lambda name: listing)
    monkeypatch.delenv("QEM_DATA", raising=False)
    source = sources.Source("yang-graph-states", "hardware/demo", "", repository=address)
    (folder / "counts.pkl").write_bytes(pickle.dumps(json.dumps))
    with refuses("SHA256"):
        source.fetch()
    for name, raw in originals.items():
        (folder / name).write_bytes(raw)
    (record,) = read_json(source.fetch() / "path-x.json.gz")
    assert record["circuits"][0]["counts"] == {"10": 9} and record["calibration"]["all_ones"] == {"0x3": 9}
    assert source.status() == "downloaded"
