"A setting is used as it was given or refused, and a user's text stays text on a result page."

import numpy as np
import pandas as pd
import pytest
from markdown_it import MarkdownIt
from matplotlib import pyplot as plt

from qem_nb import Calibration, Device, QemError
from qem_nb.noise.drift import Piecewise, Sinusoid
from qem_nb.noise.readout import ReadoutNoise
from qem_nb.qnn.classifier import QNNClassifier
from qem_nb.studies.bayesian_readout.design import Noise
from qem_nb.studies.lab.claims_page import claims_page
from qem_nb.studies.lab.experiment import Experiment
from qem_nb.studies.lab.ledger import read_claims


@pytest.mark.parametrize(
    "make",
    [
        lambda: ReadoutNoise.asymmetric(8, 5),
        lambda: ReadoutNoise.asymmetric(8, -0.01),
        lambda: ReadoutNoise.asymmetric(8, np.nan),
        lambda: ReadoutNoise.asymmetric(8, 0.6, ratio=(1, 9)),
        lambda: ReadoutNoise.asymmetric(8, 0.1, spread=-1),
        lambda: ReadoutNoise.asymmetric(10**10, 0.1),
        lambda: ReadoutNoise.symmetric(2, 0.3, drift=Piecewise((1,), (4,))),
        lambda: Piecewise((1,), (-1,)),
        lambda: Sinusoid(1.5, 0, 20),
        lambda: Noise(5),
        lambda: Device.snapshot("manila").scaled(-1),
        lambda: QNNClassifier(noise=5).fit([[0], [1]], [0, 1]),
        lambda: Calibration.from_counts({"11": 99, "01": 1}, {"00": 100}),
    ],
)
def test_a_rate_that_is_no_probability_is_refused(make):
    with pytest.raises(QemError):
        make()


@pytest.mark.parametrize("text", ["<img src=y>", "[a](b)", "`<b>![a](b)", "<!--a"])
def test_a_users_text_is_no_markup_on_any_page(tmp_path, text, monkeypatch):
    shown = []
    monkeypatch.setattr("qem_nb.studies.lab.experiment.show", lambda markdown, _: shown.append(markdown))
    parameters = {"profile": "quick", "out": tmp_path, "jobs": 1, "scheduler": None, "arm": text}
    lab = Experiment("abs-q/main", parameters, defaults={"arm": "raw"})
    lab._sources[text] = "0"
    lab.table(pd.DataFrame({text: [text]}), f"Scores of {text}")
    lab.say(f"The best is {text}.")
    lab.figure(plt.figure(figsize=(1, 1)), text)
    lab.claims.above("wins", f"{text} wins", pd.Series([1.0, 1.1]), 0)
    lab.finish()
    pages = [(tmp_path / "figures/abs-q/main.md").read_text(), claims_page(read_claims(tmp_path), {}), *shown]
    html = MarkdownIt().enable("table").render("\n\n".join(pages))
    assert not any(each in html for each in ("src=y>", 'href="b"', 'src="b"', "<b>", "<!--"))
    assert text.replace("<", "&lt;").replace(">", "&gt;") in html
