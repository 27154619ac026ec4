"`reproduce --scheduler` on a real scheduler with two worker processes, on loopback."

import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest
from conftest import saved_records
from distributed import Client, LocalCluster

from qem_nb.studies.hamming_net.coverage import COVERAGE, Coverage
from qem_nb.studies.lab.executor import run_units
from qem_nb.studies.lab.records import Unit
from qem_nb.testing import refuses

UNITS = [Unit(COVERAGE, Coverage("ZZ of GHZ", 128, 200, 200), seed) for seed in range(12)]
FEW_POINTS = ["-p", "shots", "128,1024", "-p", "calibration_shots", "200", "-p", "qubits", "2"]
RUNS = 18  # of hamming-net/intervals, at those points


@pytest.fixture(scope="module")
def cluster():
    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as started:
        yield started


def driver(cluster, out, *more):
    command = [
        sys.executable,
        "-c",
        "import sys, qem_nb.cli; sys.exit(qem_nb.cli.main())",
        "reproduce",
        "--out",
        out,
    ]
    return subprocess.Popen(
        [
            *command,
            "--scheduler",
            cluster.scheduler_address,
            *(more or ["hamming-net/intervals", "-p", "repeats", "100", *FEW_POINTS]),
        ],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
    )


def records(folder):
    return {record["name"]: record for record in reversed(saved_records(folder))}


def wait_for_records(folder, count, is_running):
    while len(records(folder)) < count:
        assert is_running()
        time.sleep(0.01)


def without_times(record):
    return {key: value for key, value in record.items() if key not in ("created", "cpu_seconds")}


def test_a_killed_worker_loses_nothing_and_records_equal_local_ones(cluster, tmp_path):
    with Client(cluster) as client, ThreadPoolExecutor() as pool:
        victim = next(iter(client.run(os.getpid).values()))
        running = pool.submit(run_units, UNITS, tmp_path / "cluster", scheduler=cluster.scheduler_address)
        wait_for_records(tmp_path, 2, lambda: not running.done())
        os.kill(victim, signal.SIGKILL)
        assert len(records(tmp_path)) < len(UNITS)
        remote = running.result(300)
    assert list(map(without_times, remote)) == list(
        map(without_times, run_units(UNITS, tmp_path / "local", jobs=2))
    )


def test_after_a_killed_driver_two_more_finish_one_folder_together(cluster, tmp_path):
    with driver(cluster, tmp_path) as first:
        wait_for_records(tmp_path, 3, lambda: first.poll() is None)
        for process in [psutil.Process(first.pid), *psutil.Process(first.pid).children(recursive=True)]:
            process.kill()
    finished = records(tmp_path)
    assert len(finished) < RUNS
    for each in [driver(cluster, tmp_path), driver(cluster, tmp_path)]:
        printed = each.communicate(timeout=300)[1]
        assert each.returncode == 0, printed
    assert finished.items() <= records(tmp_path).items() and len(records(tmp_path)) == RUNS
    assert "Our interval covers" in (tmp_path / "figures/hamming-net/intervals.md").read_text()


def test_a_failed_run_is_reported_and_the_rest_finish(cluster, tmp_path):
    arguments = ["hamming-net/wide", "-p", "widths", "20,2000", "-p", "shots", "200"]
    with driver(cluster, tmp_path, *arguments) as failing:
        printed = failing.communicate(timeout=300)[1]
    assert failing.returncode == 1 and "8 of 16 runs failed" in printed and "limit is 1,024" in printed
    assert len(records(tmp_path)) == 8


def test_a_bad_address_is_named(tmp_path):
    with refuses("Dask scheduler", "nonsense"):
        run_units(UNITS, tmp_path, scheduler="nonsense://127.0.0.1")
