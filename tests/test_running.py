"A read-only install, Ctrl-C, a full disk and a lost cluster."

import os
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
import pytest
from conftest import saved_records
from distributed import LocalCluster

import qem_nb
from qem_nb.io.atomic import made_once
from qem_nb.studies.hamming_net.coverage import COVERAGE, Coverage
from qem_nb.studies.lab.executor import run_units
from qem_nb.studies.lab.records import Unit
from qem_nb.testing import refuses

# A background job inherits an ignored SIGINT, which a terminal's would not.
MAIN = "import signal, sys, qem_nb.cli; signal.signal(signal.SIGINT, signal.default_int_handler); sys.exit(qem_nb.cli.main())"


def wait_until(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def test_kernels_run_where_nothing_can_be_cached(tmp_path):
    # A file where each folder would go blocks root too, as permissions do not.
    package = shutil.copytree(
        Path(qem_nb.__file__).parent, tmp_path / "qem_nb", ignore=shutil.ignore_patterns("__pycache__")
    )
    (package / "__pycache__").touch()
    (package / "double.py").write_text("from .sim.jit import kernel\n@kernel\ndef double(x): return 2 * x")
    (tmp_path / "home").touch()
    settings = {
        key: value for key, value in os.environ.items() if key not in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")
    }
    done = subprocess.run(
        [sys.executable, "-c", "from qem_nb.double import double; print(double(21))"],
        cwd=tmp_path,
        env=settings | {"HOME": str(tmp_path / "home")},
        capture_output=True,
        text=True,
    )
    assert done.stdout == "42\n"
    (notice,) = done.stderr.splitlines()
    assert "is compiling" in notice
    with refuses("QEM_CACHE"):
        made_once(tmp_path / "home/fitted/model", Path.touch)


def test_a_cached_kernel_follows_an_edit_to_a_step_that_it_imports(tmp_path):
    package = shutil.copytree(
        Path(qem_nb.__file__).parent, tmp_path / "qem_nb", ignore=shutil.ignore_patterns("__pycache__")
    )
    start = "from .sim.jit import kernel\n"
    (package / "outer.py").write_text(f"{start}from .step import step\n@kernel\ndef outer(): return step()")
    script = "from qem_nb.outer import outer; print(outer(), len(outer.stats.cache_hits))"

    def answer_and_cache_hits():
        return subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True).split()

    (package / "step.py").write_text(f"{start}@kernel\ndef step(): return 1")
    assert [answer_and_cache_hits(), answer_and_cache_hits()] == [["1", "0"], ["1", "1"]]
    (package / "step.py").write_text(f"{start}@kernel\ndef step(): return 20")
    assert answer_and_cache_hits() == ["20", "0"]


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
@pytest.mark.parametrize("unbuffered", ["", "1"])
def test_a_full_disk_on_standard_output(tmp_path, unbuffered):
    (tmp_path / "counts.json").write_text('{"01": 3}')
    with Path("/dev/full").open("w") as full:
        done = subprocess.run(
            [sys.executable, "-c", MAIN, "mitigate", tmp_path / "counts.json", "--method", "raw"],
            env=os.environ | {"PYTHONUNBUFFERED": unbuffered},
            stdout=full,
            stderr=subprocess.PIPE,
            text=True,
        )
    assert (done.returncode, done.stderr) == (2, "qem-nb: standard output: No space left on device.\n")


def test_ctrl_c_on_reproduce(tmp_path):
    arguments = [
        "reproduce",
        "hamming-net/intervals",
        "-p",
        "repeats",
        "1000",
        "--jobs",
        "2",
        "--out",
        tmp_path,
    ]
    with subprocess.Popen(
        [sys.executable, "-c", MAIN, *arguments], stderr=subprocess.PIPE, text=True, start_new_session=True
    ) as driver:
        wait_until(lambda: driver.poll() is not None or saved_records(tmp_path))
        started = psutil.Process(driver.pid).children(recursive=True)
        os.killpg(driver.pid, signal.SIGINT)
        printed = driver.communicate(timeout=300)[1]
    notice, *lines = (line for line in printed.splitlines() if line and "%|" not in line)
    assert notice.startswith("intervals: computing")
    assert (driver.returncode, lines) == (130, ["qem-nb: interrupted; finished runs are saved."])
    wait_until(lambda: all(map(has_ended, started)))
    assert saved_records(tmp_path) and not any(tmp_path.glob("executed/*/.*"))


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_a_cluster_that_is_shut_down_mid_run(tmp_path):
    units = [Unit(COVERAGE, Coverage("ZZ of GHZ", 128, 200, 200), seed) for seed in range(200)]
    local = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
    with ThreadPoolExecutor() as pool, LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster:
        running = pool.submit(run_units, units, tmp_path, scheduler=cluster.scheduler_address)
        wait_until(lambda: running.done() or saved_records(tmp_path))
        cluster.close()
        with refuses("Dask cluster", "stopped", "Finished runs are saved"):
            running.result(300)
    assert saved_records(tmp_path)
