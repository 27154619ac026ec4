"The reproduce command, as a user runs it."

import ast
import json
import multiprocessing
import os
import signal
import subprocess
import sys
import time

import papermill
import pytest
from conftest import saved_records

from qem_nb.studies.lab.executor import run_units
from qem_nb.studies.lab.records import Unit
from qem_nb.studies.lab.reproduce import declared_parameters, experiments
from qem_nb.studies.qust.costs import COSTS

TINY = ["-p", "seeds", "2", "-p", "epochs", "2", "-p", "calibration_states", "20", "-p", "prior_epochs", "1"]


def test_a_killed_run_resumes_without_repeating_work(tmp_path):
    command = [
        sys.executable,
        "-c",
        "import sys, qem_nb.cli; sys.exit(qem_nb.cli.main())",
        "reproduce",
        "bayesian-readout/main",
    ]
    command += ["--out", str(tmp_path), "--jobs", "1", *TINY]
    command += ["-p", "arms", "noiseless,shots-only,unmitigated,ibu,bnn-paper,bnn-ibu-paper"]
    with subprocess.Popen(
        command, start_new_session=True, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    ) as first:
        while len(saved_records(tmp_path)) < 2:
            assert first.poll() is None
            time.sleep(0.02)
        kernels = subprocess.check_output(["pgrep", "-P", str(first.pid)]).split()
        for pid in [first.pid, *map(int, kernels)]:
            os.kill(pid, signal.SIGKILL)
    finished = saved_records(tmp_path)
    assert len(finished) < 12
    second = subprocess.run(command, capture_output=True, text=True)
    assert second.returncode == 0, second.stderr
    records = saved_records(tmp_path)
    assert all(each in records for each in finished) and len(records) == 12 + 6  # and the controls
    assert (
        "12/12" in second.stderr
        and "shots-only" in second.stdout
        and str(tmp_path / "figures") in second.stdout
    )
    assert (tmp_path / "figures/bayesian-readout/main.png").stat().st_size > 10_000
    record = finished[0]
    assert list(record["data"]) == ["digits (1,797 images)"] and "torch" in record["packages"]


@pytest.mark.parametrize(
    "arguments, named",
    [
        (["bayesian-readout/main", "-p", "epoch", "2"], "Did you mean 'epochs'"),
        (["bayesian-readout/main", "-p", "epochs", "many"], "'many'"),
        (["bayesian-readout/mian"], "bayesian-readout/main"),
        (["--profile", "fast"], "quick, standard, paper"),
        (["--jobs", "0"], "--jobs"),
    ],
)
def test_bad_arguments_are_refused_before_anything_runs(cli, tmp_path, arguments, named):
    status, _, message = cli("reproduce", *arguments, "--out", tmp_path)
    assert status == 2 and named in message and not list(tmp_path.iterdir())


def test_papermill_sees_every_parameter():
    "It skips a line whose comment holds an equals sign."
    for name, path in experiments().items():
        cells = json.loads(path.read_text())["cells"]
        (cell,) = [cell for cell in cells if "parameters" in cell["metadata"].get("tags", [])]
        written = [line.targets[0].id for line in ast.parse("".join(cell["source"])).body]
        assert declared_parameters(path) == written, name


def test_plain_papermill_refuses_a_misspelt_parameter(tmp_path):
    with pytest.raises(papermill.PapermillExecutionError, match="Unknown parameter 'epoch'"):
        papermill.execute_notebook(
            experiments()["bayesian-readout/main"],
            None,
            {"epoch": 2, "out": str(tmp_path)},
            progress_bar=False,
        )


def test_a_driver_inside_a_worker_process_exits(tmp_path):
    units = [Unit(COSTS, ("ry-crx", device), 0) for device in ("manila", "lima")]
    driver = multiprocessing.get_context("spawn").Process(target=run_units, args=(units, tmp_path, 2))
    driver.start()
    driver.join(300)
    status = driver.exitcode
    driver.kill()
    assert status == 0 and len(saved_records(tmp_path)) == 2
