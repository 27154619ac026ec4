"One small file of each stored format, as its first release wrote it. Never rewrite these files."

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from qiskit import QuantumCircuit

from qem_nb import Calibration, Device, load_mitigator, mitigate
from qem_nb.datasets.calibration_csv import read_calibration_set
from qem_nb.hardware.runner import Runner
from qem_nb.integrations.estimation.noise_cache import NoiseCache
from qem_nb.qnn.classifier import QNNClassifier
from qem_nb.qnn.regressor import QNNRegressor
from qem_nb.studies.lab.store import read_records

FORMATS = Path(__file__).parent / "formats"


def after_one_step(file, cal):
    "A number that depends on all of a saved bnn-ibu's weights, and not on the stopping rule."
    model = load_mitigator(FORMATS / file)
    model.iterations = 1
    return mitigate({"01": 70, "10": 30}, cal, model)["01"]


def test_a_calibration_and_a_model():
    cal = Calibration.load(FORMATS / "calibration-v1.json")
    assert (cal.qubits, cal.e0[7], cal.e1[1], cal.shots) == ((7, 1), 0.1, 0.05, 2000)
    assert after_one_step("model-v1.safetensors", cal) == approx(0.563754, abs=1e-5)


def test_a_calibration_with_measure_2():
    cal = Calibration.load(FORMATS / "calibration-v2.json")
    assert cal.e0[7] == 0.1 and cal.other_measurements == {"measure_2": {7: 0.062}}


def test_a_classifier():
    model = QNNClassifier.load(FORMATS / "classifier-v1.safetensors")
    assert model.predict_proba([[6, 3, 4.5, 1.5]])[0] == approx([0.1079, 0.4489, 0.4432], abs=1e-3)
    assert model.classes_.tolist() == ["setosa", "versicolor", "virginica"] and model.noise.drift.period == 20


def test_a_classifier_under_a_history_and_a_regressor():
    model = QNNClassifier.load(FORMATS / "classifier-v2.safetensors")
    assert model.predict_proba([[6, 3, 4.5, 1.5]])[0] == approx([0.0697, 0.4046, 0.5257], abs=1e-3)
    assert len(model.noise) == 2 and model.module_.noise.circuit.layout == (4, 3)
    assert QNNRegressor.load(FORMATS / "regressor-v1.safetensors").predict([[6, 3, 4.5]]) == approx(
        [1.37815], abs=1e-4
    )


def test_a_model_with_a_checksum():
    cal = Calibration.load(FORMATS / "calibration-v1.json")
    assert after_one_step("model-v1-checksum.safetensors", cal) == approx(0.563754, abs=1e-5)


def test_a_model_of_the_first_hamming_net_opens_as_todays():
    cal, counts = Calibration.load(FORMATS / "calibration-v1.json"), {"01": 70, "10": 30}
    for name in ("model-v1-hamming-net.safetensors", "model-v1-hamming-net-v1.safetensors"):
        opened = mitigate(counts, cal, FORMATS / name)
        assert opened.route == "network" and opened == mitigate(counts, cal, "hamming-net")


@pytest.mark.parametrize("name, chance", [("rnn", 0.0157538), ("encoder", 4.36909e-6)])
def test_a_network_whose_options_do_not_give_its_shape(name, chance, tmp_path):
    circuit = QuantumCircuit(5)
    circuit.sx(0)
    circuit.cx(0, 1)
    circuit.measure_all()
    load_mitigator(FORMATS / f"model-v2-{name}.safetensors").save(tmp_path / "again.safetensors")
    for path in (FORMATS / f"model-v2-{name}.safetensors", tmp_path / "again.safetensors"):
        r = mitigate(
            {"00000": 60, "00011": 40}, None, path, circuit=circuit, device=Device.snapshot("manila")
        )
        assert r["00011"] == approx(chance, rel=1e-3)


def test_a_noise_model():
    circuit = QuantumCircuit(3)
    circuit.h(1)
    circuit.cx([1] * 5, [2] * 5)
    circuit.measure_all()
    counts = {"000": 400, "110": 380, "010": 70, "100": 90, "001": 60}
    r = mitigate(counts, None, FORMATS / "model-v1-fitted-noise.safetensors", circuit=circuit)
    ideal = r.ideal_expectation("ZZI")
    assert (r["000"], ideal.value, ideal.stderr) == approx((0.45, 0.95, 0.17), abs=0.005)


def test_a_noise_model_with_a_process():
    "It was fitted on runs whose ⟨Z⟩ on bit 0 was pushed up by 0.2."
    circuit = QuantumCircuit(2)
    circuit.ry(1.5708, 0)
    circuit.cz([0] * 6, [1] * 6)
    circuit.measure_all()
    r = mitigate({"00": 600, "01": 400}, None, FORMATS / "model-v2-fitted-noise.safetensors", circuit=circuit)
    assert r.ideal_expectation("IZ").value == approx(0, abs=0.03)


def test_a_calibration_set():
    rows = read_calibration_set(FORMATS / "calibration-set-v1.csv")
    assert [row.counts.sum() for row in rows] == [2, 128, 2, 128] and rows[0].e1.tolist() == [0.2, 0.05]


def test_a_run_record():
    assert read_records(FORMATS / "run-v2.jsonl")[0]["result"]["two_qubit"] == 16


def test_claims_and_a_leaderboard(cli, tmp_path):
    (tmp_path / "data/claims/qust").mkdir(parents=True)
    shutil.copy(FORMATS / "claims-v1.json", tmp_path / "data/claims/qust/main.json")
    shutil.copy(FORMATS / "leaderboard-v1.json", tmp_path / "data/leaderboard.json")
    (claim,) = json.loads(cli("claims", "--out", tmp_path, "--json")[1])
    assert (claim["reported"], claim["interval"]) == (14.1, [-3.018, 1.844])
    first = json.loads(cli("leaderboard", "--out", tmp_path, "--json")[1])[0]
    assert (first["question"], first["interval"]) == ("ideal", [0.9971, 1.002])
    assert "| inverse | 0.94 (0.84–1.00) |" in cli("leaderboard", "--out", tmp_path, "--markdown")[1]


def test_claims_with_headlines_and_extensions(cli, tmp_path):
    (tmp_path / "data/claims/abs-q").mkdir(parents=True)
    shutil.copy(FORMATS / "claims-v2.json", tmp_path / "data/claims/abs-q/main.json")
    claims = json.loads(cli("claims", "--out", tmp_path, "--json")[1])
    assert [(claim["headline"], claim["extension"]) for claim in claims] == [(True, False), (False, True)]
    assert "The main result holds" in cli("claims", "--out", tmp_path, "--markdown")[1]


def test_a_leaderboard_with_two_questions(cli, tmp_path):
    (tmp_path / "data").mkdir()
    shutil.copy(FORMATS / "leaderboard-v2.json", tmp_path / "data/leaderboard.json")
    rows = json.loads(cli("leaderboard", "--out", tmp_path, "--json")[1])
    assert {row["question"] for row in rows} == {"prepared", "ideal"}
    page = cli("leaderboard", "--out", tmp_path, "--markdown")[1]
    assert "## What did the device prepare?" in page and "| lev | mthree | yes | yes |" in page


def test_a_hardware_job_is_not_paid_for_again(tmp_path):
    circuit, announced = QuantumCircuit(5, 2), []
    circuit.x(3)
    circuit.measure([3, 4], [0, 1])
    runner = Runner(
        "fake_manila", shutil.copytree(FORMATS / "jobs-v1", tmp_path / "jobs"), announce=announced.append
    )
    assert runner.run([circuit], 20, "sample") == [{"00": 1, "01": 19}]
    assert len(announced) == 1 and "submitted earlier" in announced[0]


def test_a_call_that_was_cut_off(tmp_path):
    runner = Runner("fake_manila", tmp_path)
    call = runner.call(lambda: "sample", None)
    shutil.copytree(FORMATS / "call-v1", tmp_path / f"call-{call.key}")
    assert call.generator(np.random.default_rng()).random() == np.random.default_rng(7).random()
    known = call.recall(NoiseCache())
    assert known.calibration_for([1]).e1[1] == 0.05 and known.model_for({frozenset((0, 1))}).is_stale
