"A run record is found without its data, and never stands for other data."

import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import get_type_hints

import pytest

from qem_nb.studies.bayesian_readout.training import TRAINING
from qem_nb.studies.data import fingerprints
from qem_nb.studies.data.fingerprints import graph_run_data, hardware_data, history_data, image_data
from qem_nb.studies.data.hardware.counts import load_hardware
from qem_nb.studies.data.sources import Source
from qem_nb.studies.lab.executor import run_units
from qem_nb.studies.lab.migration import migrated
from qem_nb.studies.lab.records import Study, Unit, execute
from qem_nb.studies.lab.store import committed_runs, read_records, save_record
from qem_nb.studies.leaderboard.rounds import ROUNDS
from qem_nb.testing import refuses

ROOT = Path(__file__).parent.parent
READS = {
    "lev-2-to-14-bits": lambda: hardware_data("lev", 2, 14),
    "singlet-ionq-2-to-14-bits": lambda: hardware_data("singlet-ionq", 2, 14),
    "brooklyn-ghz-8-to-8-bits": lambda: hardware_data("brooklyn-ghz", 8, 8),
    "graph-runs-15-to-199-bits": lambda: graph_run_data(range(15, 200)),
    "vigo-history": lambda: history_data("vigo"),
    "mnist": lambda: image_data("mnist"),
}


def committed(key):
    return json.loads((ROOT / f"data/fingerprints/{key}.json").read_text())["data"]


@pytest.mark.parametrize("key", READS)
def test_the_committed_fingerprints_are_those_of_the_data(data, key):
    assert READS[key]() == committed(key)


def test_counts_moved_to_other_outcomes_are_other_data(data, tmp_path, monkeypatch):
    folder = tmp_path / "hardware/budai-singlet-tomography/ionq"
    folder.mkdir(parents=True)
    text = (data / "hardware/budai-singlet-tomography/ionq/counts.txt").read_text()
    swapped = text.replace("0011", "x", 1).replace("1100", "0011", 1).replace("x", "1100", 1)
    assert swapped != text
    (folder / "counts.txt").write_text(swapped)
    monkeypatch.setenv("QEM_DATA", str(tmp_path))
    monkeypatch.setattr(fingerprints, "load_hardware", load_hardware.__wrapped__)
    assert hardware_data("singlet-ionq", 2, 14) != committed("singlet-ionq-2-to-14-bits")


def test_without_data_only_a_part_that_no_run_has_read_is_fetched(tmp_path, monkeypatch):
    monkeypatch.delenv("QEM_DATA", raising=False)
    monkeypatch.setenv("QEM_CACHE", str(tmp_path))
    monkeypatch.setenv("QEM_RECORDS_ONLY", "1")
    assert all(read() == committed(key) for key, read in READS.items())
    with refuses("QEM_RECORDS_ONLY", "lev-3-to-4-bits"):
        hardware_data("lev", 3, 4)


def test_a_download_is_announced_before_it_starts(server, tmp_path, monkeypatch, capsys):
    monkeypatch.delenv("QEM_DATA", raising=False)
    files = {"a.bin": {"url": f"{server[1]}/missing.bin", "checksum": "md5:" + "0" * 32}}
    with refuses("failed"):
        Source("demo", "images/announced", "", files, megabytes=12).fetch()
    message = capsys.readouterr().err
    assert "Downloading demo from 127.0.0.1" in message and "12 MB" in message


def test_a_folder_of_version_1_is_migrated_whole_and_used(tmp_path):
    old = json.loads((ROOT / "tests/formats/run-v1.json").read_text())
    study = Study(
        old["study"], old["study_version"], lambda *_: pytest.fail("ran again"), lambda _: old["data"]
    )
    (tmp_path / study.name).mkdir()
    shutil.copy(ROOT / "tests/formats/run-v1.json", tmp_path / study.name / "0123456789abcdef.json")
    (tmp_path / study.name / "other.json").write_text(json.dumps(old | {"seed": 9}))
    (tmp_path / study.name / "cut.json").write_text("{")
    units = [Unit(study, old["config"], seed) for seed in (old["seed"], 9)]
    with refuses("cut.json"):
        run_units(units[:1], tmp_path)
    (tmp_path / study.name / "cut.json").unlink()
    for unit in units:
        assert run_units([unit], tmp_path) == [old | {"version": 2, "name": unit.name, "seed": unit.seed}]
    assert not (tmp_path / study.name).exists()


@pytest.mark.parametrize("study", [TRAINING, ROUNDS], ids=lambda study: study.name)
def test_migrating_gives_nested_configurations_the_names_of_their_runs(study):
    kind = get_type_hints(study.run)["config"]
    records = read_records(ROOT / f"data/runs/{study.name}.jsonl")[::7]
    assert records and all(migrated(record, [kind]) == record for record in records)


def test_a_reader_meets_only_whole_records_while_others_append(tmp_path):
    study = Study("long", 1, lambda config, seed: {"values": list(range(20_000))})
    record = execute(Unit(study, 0, 0))
    with ThreadPoolExecutor(3) as pool:
        writes = [pool.submit(save_record, tmp_path, record | {"name": str(k)}) for k in range(30)]
        while not all(each.done() for each in writes):
            assert all(each["result"] == record["result"] for each in read_records(tmp_path / "long.jsonl"))
    assert len({each["name"] for each in read_records(tmp_path / "long.jsonl")}) == 30


@pytest.mark.parametrize("lost, kept", [(1, 2), (2, 1), (100, 1)])
def test_an_unfinished_last_line_costs_at_most_its_own_run(tmp_path, lost, kept):
    ran, path = [], tmp_path / "count.jsonl"
    units = [
        Unit(Study("count", 1, lambda config, seed: ran.append(seed) or {}), 0, seed) for seed in range(3)
    ]
    run_units(units[:2], tmp_path)
    path.write_bytes(path.read_bytes()[:-lost])
    run_units(units, tmp_path)
    assert ran[2:] == list(range(kept, 3)) and len(read_records(path)) == 3
    path.write_text("damaged\n" + path.read_text())
    with refuses("count.jsonl", "line 1"):
        run_units(units, tmp_path)


def test_recompute_ignores_the_committed_records(monkeypatch):
    assert committed_runs() == ROOT / "data/runs"
    monkeypatch.setenv("QEM_RECOMPUTE", "1")
    assert committed_runs() is None


def test_a_stored_fingerprint_opens(monkeypatch):
    monkeypatch.setattr(fingerprints, "bundled", lambda _: ROOT / "tests/formats/fingerprints-v1.json")
    assert fingerprints._committed.__wrapped__("any") == {"mnist (70,000 images)": "b3fe36794a3a345d"}
