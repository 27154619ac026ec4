"The hardware loaders, against the figures in each set's own description."

import hashlib
import json
import pickle
from collections import Counter

import numpy as np
import pytest
from pytest import approx
from qiskit.result import Counts

from qem_nb.core.metrics import tvd
from qem_nb.io.text import read_json
from qem_nb.mitigators.methods.least_squares import LeastSquares
from qem_nb.sim.noisy import MAX_EXACT_QUBITS, Simulator
from qem_nb.studies.data import sources
from qem_nb.studies.data.hardware.counts import HARDWARE_SETS, graph_runs, load_hardware
from qem_nb.studies.data.hardware.ideals import singlet_ideals, walker_ideal
from qem_nb.studies.leaderboard.suite import suite_examples
from qem_nb.testing import refuses


@pytest.mark.parametrize(
    "name, width, tag, raw",
    [
        ("singlet", 4, "ibmq_quito", 0.134),
        ("singlet-ionq", 4, "ionq", 0.088),
        ("brooklyn-ghz", 40, "ibmq_brooklyn", 0.902),
        ("lev", 5, "ibm_nairobi", 0.175),
        ("das-jigsaw", 14, "ibmq_paris_ghz14", 0.670),
        ("martina", 2, "walker-lima", 0.118),
        ("weaving", 3, "ibm_cairo", 0.157),
        ("perrin-plain", 3, "ibm_lagos", 0.435),
        ("perrin-twirled", 3, "ibmq_ehningen", 0.344),
        ("prometheus", 13, "ibm_kingston", 0.336),
        ("lr-qaoa", 5, "ibm_fez_qaoa-chain", 0.307),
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


@pytest.mark.parametrize("name", [name for name, each in HARDWARE_SETS.items() if each.circuits != "no"])
def test_a_circuit_gives_its_ideal_and_fits_its_device(data, name):
    examples = [each for each in load_hardware(name, 2, 8) if each.observation.circuit]
    for example in examples[:: 1 + len(examples) // 40]:
        program, device = example.observation.circuit, example.observation.device
        if len(program.qubits()) <= MAX_EXACT_QUBITS:
            assert tvd(Simulator().probabilities([program])[0], example.ideal) < 1e-5
        if device:
            assert all(device.gate(*key).error < 1 for key in program.gate_keys())


@pytest.mark.parametrize("name", HARDWARE_SETS)
def test_a_set_has_what_it_declares(data, name):
    runs = [each.observation for each in load_hardware(name, 2, 14)]
    assert len({run.calibration is None for run in runs}) == 1
    declared = HARDWARE_SETS[name]
    for field, words in [("circuit", declared.circuits), ("device", declared.devices)]:
        share = np.mean([getattr(run, field) is not None for run in runs])
        assert 0.5 < share < 1 if "most" in words else share == (words != "no")


def test_rebuilt_circuits_have_the_published_qubits_and_pairs(data):
    def pairs_of(program):
        return sorted(sorted(qubits) for name, qubits in program.gate_keys() if name == "cx")

    def placed(pairs, layout):
        return sorted(sorted([layout[a], layout[b]]) for a, b in pairs)

    brooklyn = read_json(data / "hardware/yang-ghz-brooklyn/layout.json")
    (widest,) = (each.observation for each in load_hardware("brooklyn-ghz", 40, 40))
    assert widest.qubits == widest.calibration.qubits == tuple(brooklyn["physical_qubits"][:40])
    assert pairs_of(widest.circuit) == placed(brooklyn["cx_order"][:39], widest.qubits)
    for example in load_hardware("graph-states", 21, 27):
        run = example.observation
        published = read_json(data / f"hardware/yang-graph-states/{run.tag}.json.gz")[-1]
        assert run.qubits == run.calibration.qubits == tuple(published["physical_qubits"])
        assert pairs_of(run.circuit) == placed(published["edges"], run.qubits)


def test_thinning_is_even_and_leaves_out_short_runs(data):
    for question in ("ideal", "prepared"):
        runs = [each.observation for each in suite_examples("weaving", 1024, 48, 14, question)]
        assert {run.counts.shots for run in runs} == {1024}
        assert list(Counter(run.tag for run in runs).values()) == [3] * 16
        assert not suite_examples("lr-qaoa", 1024, 60, 14, question)
    # Its shortest runs have 1,000 shots: enough to take 512, but not to leave as many.
    for question, has_short_runs in [("ideal", True), ("prepared", False)]:
        tags = {each.observation.tag for each in suite_examples("martina", 512, 60, 14, question)}
        assert ("walkerSlow-quito" in tags) == has_short_runs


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
