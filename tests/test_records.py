"A run record is found without its data, and never stands for other data."

import json
import shutil
from pathlib import Path

import pytest

from qem_nb.core.errors import refuses
from qem_nb.datasets import fingerprints
from qem_nb.datasets.fingerprints import graph_run_data, hardware_data, history_data, image_data
from qem_nb.datasets.hardware.counts import load_hardware
from qem_nb.datasets.sources import Source
from qem_nb.lab.executor import run_units
from qem_nb.lab.records import Study, Unit, read_record
from qem_nb.lab.store import committed_runs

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


def test_a_record_of_the_first_release_is_used_under_its_old_name(tmp_path):
    record = read_record(ROOT / "tests/formats/run-v1.json")
    study = Study(
        record["study"],
        record["study_version"],
        lambda *_: pytest.fail("ran again"),
        lambda _: record["data"],
    )
    (tmp_path / study.name).mkdir()
    shutil.copy(ROOT / "tests/formats/run-v1.json", tmp_path / study.name / "0123456789abcdef.json")
    assert run_units([Unit(study, record["config"], record["seed"])], tmp_path) == [record]


def test_recompute_ignores_the_committed_records(monkeypatch):
    assert committed_runs() == ROOT / "data/runs"
    monkeypatch.setenv("QEM_RECOMPUTE", "1")
    assert committed_runs() is None


def test_a_stored_fingerprint_opens(monkeypatch):
    monkeypatch.setattr(fingerprints, "bundled", lambda _: ROOT / "tests/formats/fingerprints-v1.json")
    assert fingerprints._committed.__wrapped__("any") == {"mnist (70,000 images)": "b3fe36794a3a345d"}
