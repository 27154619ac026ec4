"The main paper's experiments, rerun as a reader would: with other settings, their own images and their own mitigator."

import csv
import json

import numpy as np
import pytest

from qem_nb import QemError, make_mitigator
from qem_nb.studies.data.images.sets import load_images
from qem_nb.studies.lab.publish import run_cells
from qem_nb.studies.lab.reproduce import experiments

TINY = {"seeds": 2, "qubits": 3, "epochs": 1, "sweep_epochs": 1, "calibration_states": 10, "prior_epochs": 1}


def rerun(name, out, **parameters):
    "The rows of the experiment's first table, and the ids of its claims."
    run_cells(experiments()[f"bayesian-readout/{name}"], out=str(out), jobs=1, **TINY | parameters)
    with (out / f"figures/bayesian-readout/{name}.csv").open() as file:
        rows = list(csv.DictReader(file))
    claims = out / f"data/claims/bayesian-readout/{name}.json"
    return rows, [each["id"] for each in json.loads(claims.read_text())["claims"]] if claims.exists() else []


def test_a_sweep_takes_other_points_and_leaves_out_their_claims(tmp_path):
    rows, claims = rerun("noise-sweep", tmp_path, errors="0,0.3")
    assert [row["error"] for row in rows] == ["0", "0.3"] and not claims
    rows, claims = rerun("shots", tmp_path, shots="2,128", arms="unmitigated")
    assert [row["shots"] for row in rows] == ["2", "128"]
    assert claims == ["F2-two-shots/digits", "F7-plateau/digits"]


def test_own_images_and_a_saved_model_enter_table_1(tmp_path):
    digits = load_images("digits")
    images, model = tmp_path / "mine.npz", tmp_path / "mine.safetensors"
    np.savez(images, images=digits.pixels[:400], labels=digits.labels[:400])

    def losses():
        rows, _ = rerun("main", tmp_path, datasets=str(images), arms=f"ibu:iterations=2,{model}", error=0.2)
        return {row["arm"]: row["loss"] for row in rows}

    make_mitigator("ibu", iterations=2).save(model)
    first = losses()
    assert first[str(model)] == first["ibu:iterations=2"] != first["unmitigated"]
    make_mitigator("raw").save(model)  # the file has changed, so its old records must not serve
    assert losses()[str(model)] == first["unmitigated"]


@pytest.mark.parametrize(
    "parameters, named", [({"arms": "bnn-ibo"}, "Did you mean 'bnn-ibu'"), ({"head": "x"}, "probabilities")]
)
def test_a_misspelt_setting_is_refused_before_any_run(tmp_path, parameters, named):
    with pytest.raises(QemError, match=named):
        rerun("main", tmp_path, **parameters)
    assert not list(tmp_path.glob("data/runs/*"))
