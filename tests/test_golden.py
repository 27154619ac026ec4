"""A tiny run of every study. If its result changes, raise the study's version, or old records would pass for new.

Then rewrite tests/golden.json with: python tests/test_golden.py

Processors round differently in the last bit, so no case may amplify that bit. The usual culprit is a weight whose true
gradient is zero: Adam divides the rounding error by its own size, and takes a full step in a direction of its making.
"""

import json
import os
import tempfile
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import pytest
from pytest import approx

from qem_nb.studies import qnn_devices
from qem_nb.studies.abs_q import hardware as abs_q_hardware
from qem_nb.studies.abs_q import training as abs_q
from qem_nb.studies.abs_q.methods import Network
from qem_nb.studies.bayesian_readout import deployment as readout_deployment
from qem_nb.studies.bayesian_readout import design, distributions, hardware, theory, training
from qem_nb.studies.deep_learning import as_written, baselines, description, life, search
from qem_nb.studies.deep_learning import hardware as deep_hardware
from qem_nb.studies.deep_learning import training as deep
from qem_nb.studies.deep_learning.data import Data
from qem_nb.studies.empirical_bayes import BATCHES, Batch
from qem_nb.studies.fitted_noise import extrapolation
from qem_nb.studies.fitted_noise.coverage import IDEAL_COVERAGE, IntervalRun
from qem_nb.studies.fitted_noise.drift import DRIFT, DriftRun
from qem_nb.studies.fitted_noise.estimators import ENERGIES, EnergyRun
from qem_nb.studies.fitted_noise.hardware import HARDWARE, Scoring
from qem_nb.studies.fitted_noise.instances import Setting
from qem_nb.studies.fitted_noise.learning_curve import LEARNING_CURVE, CurvePoint
from qem_nb.studies.fitted_noise.network_search import NETWORK_SEARCH, NetworkSearch
from qem_nb.studies.hamming_net import coverage, trials
from qem_nb.studies.hamming_net.suite import SUITE, SuiteRun
from qem_nb.studies.hamming_net.training import SCHEDULES, Schedule
from qem_nb.studies.lab.profiles import profile_sizes
from qem_nb.studies.lab.records import Unit, execute
from qem_nb.studies.leaderboard.methods import Preparation
from qem_nb.studies.leaderboard.rounds import ROUNDS, Round
from qem_nb.studies.nn_qrem import hardware as nn_hardware
from qem_nb.studies.nn_qrem import simulated
from qem_nb.studies.prior_free.suite import REPEATED, Repeated
from qem_nb.studies.qust import costs, deployment, reliability
from qem_nb.studies.qust import design as qust_design
from qem_nb.studies.qust import training as qust_training

GOLDEN = Path(__file__).with_name("golden.json")
SMALL = {"calibration_states": 20, "prior_epochs": 1, "sweep_epochs": 1}
readout = design.Design(SimpleNamespace(**profile_sizes("quick", "bayesian-readout") | SMALL))
quito = qust_design.Days("simulated-quito", 3, gates=0.3, readout=0.3)
qust = qust_design.Design("digits-4", "ry-rz-cnot", "sampled", 3, quito)
setup, fit = simulated.Setup("quito", 2, 20, 1, 2, 0.01, 8, 4, 0.05), readout.fit("bnn")
nat = qust.model("quantumnat")
circuits = Data("pauli", 4, 384, 128)
recipe = deep.Recipe("rnn", circuits, (("epochs", 1), ("width", 4)))
preparation = Preparation(20, 1, circuits, 1)
CASES = [
    (life.LIFE, recipe),
    (life.VARIANT, replace(recipe, max_depth=70)),
    (as_written.AS_WRITTEN, recipe),
    (search.SEARCH, search.Search(recipe, 2, (8,), (1,))),
    (baselines.SCORES, baselines.Baseline(circuits, "hidden-errors", "mix")),
    (description.DESCRIPTION, description.Description(circuits, "simulated")),
    (deep_hardware.COLLECTION, deep_hardware.Collection(circuits, "fake_manila", 5, recipe, fine_tune=True)),
    (abs_q.RUNS, abs_q.Setup("matched", Network(2), 6)),
    (abs_q.BROAD, abs_q.Broad(abs_q.Setup("matched", "q-beep", 4), ("product",), 0.02)),
    (abs_q_hardware.COUNTS, abs_q_hardware.RealCounts(Network(1))),
    (abs_q_hardware.BACKEND, abs_q_hardware.BackendRun("fake_manila", 2, Network(2))),
    (ROUNDS, Round("qaoa/gates", 128, 2, 5, "logistic", preparation)),
    (training.TRAINING, readout.training("digits", readout.arm("bnn-ibu", shots=0), qubits=3)),
    (
        training.CLASSICAL,
        training.Classical(
            readout.reading("pixels/z").training("digits", "noiseless"), "logistic regression"
        ),
    ),
    (BATCHES, Batch("ghz/readout", 128, 8, ("empirical-bayes",))),
    (distributions.DISTORTION, distributions.Distortion("digits", 5, readout.arm("ibu"))),
    (theory.THEORY, theory.Trial("digits", 0.03, 128, 60, fit, (20,))),
    (theory.STOPPING, theory.Trial("digits", 0.03, 128, 40, fit, (100,))),
    (hardware.COUNTS, hardware.RealCounts("brooklyn-ghz", 3, "bnn-ibu", fit)),
    (
        readout_deployment.DEPLOYMENT,
        readout_deployment.Deployment(
            readout.training("digits", "noiseless", qubits=3), "fake_manila", 2, "bnn-ibu", fit
        ),
    ),
    (simulated.SIMULATED, simulated.Run(setup, "nn-qrem")),
    (simulated.DEPTH, setup),
    (
        nn_hardware.SINGLETS,
        nn_hardware.SingletRun(replace(setup, device="ibmq_lima"), "nn-qrem", "real counts"),
    ),
    (
        nn_hardware.BACKEND,
        simulated.Run(replace(setup, device="fake_quito", states=3, test_states=1), "nn-qrem"),
    ),
    (qust_training.TRIALS, replace(qust, ansatz="ry-crx").trial("qust")),
    (costs.COSTS, costs.Compilation("ry-crx", "manila")),
    (reliability.RELIABILITY, replace(qust, mode="exact").trial("noise-free")),
    (deployment.DEPLOYMENTS, deployment.Deployment(nat, ("fake_lima",), 8)),
    (
        qnn_devices.ATTEMPTS,
        qnn_devices.Attempt(qnn_devices.Model(3, 2, "fixed", "z", 1024, 2), "QuST", "manila"),
    ),
    (qnn_devices.CONTROLS, qnn_devices.Control(6, 2)),
    (REPEATED, Repeated("noisy ghz", 5, 256, 3, "prior-free")),
    (SCHEDULES, Schedule(2, 4)),
    (SUITE, SuiteRun("qaoa", "hamming-net-v2", ((3, 128), (6, 1024)))),
    (trials.STATES, trials.Trial("five peaks", 20, 256, "hamming-net-v2")),
    (ENERGIES, EnergyRun(Setting("kolkata", "trotter", 3, 3), "fitted-noise", 8000)),
    (IDEAL_COVERAGE, IntervalRun(Setting("kolkata", "qaoa", 3, 3), "four circuits", (1000,))),
    (HARDWARE, Scoring("simulated", "design", "fitted-noise")),
    (LEARNING_CURVE, CurvePoint("simulated", "fitted-noise", 12)),
    (DRIFT, DriftRun("simulated-manila", "follows", 2, 8000)),
    (NETWORK_SEARCH, NetworkSearch("simulated", recipe, (0.001,), 2)),
    (coverage.COVERAGE, coverage.Coverage("ZZ of GHZ", 128, 200, 60)),
    (coverage.WATCH, coverage.Watch(3, 500, 2, 60)),
    (extrapolation.EXTRAPOLATION, extrapolation.Trial("simulated", "exponential")),
]
NEEDS_DATA = {abs_q_hardware.COUNTS, hardware.COUNTS, nn_hardware.SINGLETS}


def numbers(value):
    if isinstance(value, dict):
        value = {key: item for key, item in value.items() if key != "ms"}
    if isinstance(value, dict | list):
        return [
            number
            for item in (value.values() if isinstance(value, dict) else value)
            for number in numbers(item)
        ]
    return [value] if isinstance(value, int | float) else []


def outcome(study, config):
    result = execute(Unit(study, config, 1))["result"]
    return {"version": study.version, "numbers": numbers(result)}


@pytest.mark.parametrize("study, config", CASES, ids=[study.name for study, _ in CASES])
def test_results_change_only_with_the_version(study, config, request):
    if study in NEEDS_DATA:
        request.getfixturevalue("data")
    found, stored = outcome(study, config), json.loads(GOLDEN.read_text())[study.name]
    assert found["version"] == stored["version"], "the version changed: rewrite golden.json"
    assert found["numbers"] == approx(stored["numbers"], rel=0.02, abs=1e-5), (
        "the result changed: raise the version"
    )


if __name__ == "__main__":
    assert os.environ.get("QEM_DATA"), "set QEM_DATA"
    with tempfile.TemporaryDirectory() as cache:
        os.environ["QEM_CACHE"] = cache  # a model that older code cached must not answer for the new code
        lines = [f'"{study.name}": {json.dumps(outcome(study, config))}' for study, config in CASES]
    GOLDEN.write_text("{\n" + ",\n".join(lines) + "\n}\n")
