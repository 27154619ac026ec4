"The committed tables, claims and pages are what the committed run records give."

import csv
import json
from ast import literal_eval
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from qem_nb import methods
from qem_nb.io.weights import read_model
from qem_nb.studies.bayesian_readout.design import CLASSIFIER, LEARNED, PRODUCT_BNN, in_reading
from qem_nb.studies.bayesian_readout.reporting import reading_name
from qem_nb.studies.benchmarks.pages import pages
from qem_nb.studies.data.hardware.counts import HARDWARE_SETS
from qem_nb.studies.data.sources import Source
from qem_nb.studies.lab.ledger import VERDICTS
from qem_nb.studies.lab.publish import differing_results, run_cells
from qem_nb.studies.lab.reproduce import experiments
from qem_nb.studies.qust.design import TUNED

ROOT = Path(__file__).parent.parent


@pytest.mark.parametrize("name", experiments())
def test_results_follow_from_the_records_offline(name, tmp_path, monkeypatch):
    monkeypatch.setenv("QEM_RECORDS_ONLY", "1")
    monkeypatch.setenv("QEM_CACHE", str(tmp_path / "cache"))
    monkeypatch.delenv("QEM_DATA", raising=False)
    monkeypatch.setattr(Source, "fetch", lambda source: pytest.fail(f"{name} read {source.name}"))
    run_cells(experiments()[name], profile="standard", out=str(tmp_path))
    assert list(tmp_path.glob("figures/*/*.png")) and list(tmp_path.glob("figures/*/*.csv"))
    assert not differing_results(tmp_path, ROOT)
    if name == "hamming-net/training":
        file = "hamming-net-v2.safetensors"
        # A file that is written today also holds a checksum, and has a later version of the format.
        written, shipped = (read_model(folder / file) for folder in (tmp_path / "models", ROOT / "qem_nb"))
        np.testing.assert_equal((written[0] | {"version": 1}, written[1]), shipped)


def test_the_claims_page_and_command(cli):
    assert cli("claims", "--markdown")[1] == (ROOT / "docs/claims.md").read_text()
    claims = json.loads(cli("claims", "bayesian-readout", "--json")[1])
    assert {"paper", "id", "claim", "reported", "measured", "interval", "verdict", "data"} <= set(claims[0])
    assert {claim["verdict"] for claim in claims} <= set(VERDICTS) and {
        claim["profile"] for claim in claims
    } == {"standard"}
    covered = {claim["id"].split("-")[0] for claim in claims}
    assert covered >= {*(f"T{n}" for n in range(1, 13)), *(f"F{n}" for n in range(1, 10)), "abstract"}
    assert cli("claims", "no-such-paper")[0] == 2


def test_the_leaderboard_page_and_command(cli):
    assert cli("leaderboard", "--markdown")[1] == (ROOT / "docs/leaderboard.md").read_text()
    rows = json.loads(cli("leaderboard", "--json")[1])
    assert {"dataset", "method", "metric", "value", "interval"} <= set(rows[0])
    for question in ("prepared", "ideal"):
        scored = [row for row in rows if row["question"] == question and row["method"] == "prior-free"]
        assert {row["dataset"] for row in scored if row["value"] is not None} >= set(HARDWARE_SETS)
    assert {row["method"] for row in rows} == {
        *methods(),
        "mthree",
        "top-k",
        "uniform",
        "add-alpha",
        "marginals",
    }
    assert all(row["reason"] for row in rows if row["value"] is None)


def best_rows(table, key):
    "The first row of each group; tuning tables list the best first."
    with (ROOT / "figures" / table).open() as file:
        return {row.get(key): row for row in reversed(list(csv.DictReader(file)))}


def test_the_settings_in_use_won_their_tuning():
    tried = pd.read_csv(ROOT / "figures/bayesian-readout/tuning-classifier.csv")
    for model, grid in tried.groupby("model"):
        settings = grid[["scale", "learning_rate"]]
        inside = grid[((settings > settings.min()) & (settings < settings.max())).all(axis=1)]
        level = inside[inside.validation > inside.validation.max() - 0.15]  # a tie goes to the lower rate
        best, used = level.loc[level.learning_rate.idxmin()], CLASSIFIER[tuple(model.split("/"))]
        assert (best.scale, best.learning_rate) == (used["scale"], used["learning_rate"]), model
        assert grid.validation.max() - best.validation < 0.5, model
    rates = best_rows("bayesian-readout/tuning-own-states.csv", "method")
    assert {method: float(best["learning_rate"]) for method, best in rates.items()} == LEARNED
    best = best_rows("bayesian-readout/tuning-product-states.csv", None)[None]
    assert {key: float(best[key]) for key in PRODUCT_BNN} == PRODUCT_BNN


def test_qusts_settings_won_their_tuning():
    with (ROOT / "figures/qust/tuning.csv").open() as file:
        winners = {(row["mode"], row["method"]): row for row in reversed(list(csv.DictReader(file)))}
    assert set(winners) == {(mode, method) for mode in TUNED for method in TUNED[mode]}
    for (mode, method), best in winners.items():
        assert {key: literal_eval(best[key]) for key in TUNED[mode][method]} == TUNED[mode][method], method


def test_the_reading_in_use_is_the_one_that_the_rule_chose():
    costs = best_rows("bayesian-readout/readings-choice.csv", "reading")
    nearest = min(costs, key=lambda name: abs(float(costs[name]["cost"]) - 12.57))
    used = in_reading("standard")
    assert nearest == reading_name(used["front_end"], used["head"])


def test_the_readme_and_the_performance_page_quote_the_benchmark():
    for path, text in pages(ROOT).items():
        assert path.read_text(encoding="utf-8") == text, "run `make bench`"
