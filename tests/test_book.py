"The tutorials and chapters show what their text says, and survive the edits that they suggest."

import re
import shlex
from pathlib import Path
from types import SimpleNamespace

import nbformat
import numpy as np
import pytest
from matplotlib import pyplot as plt
from pytest import approx

from qem_nb.studies.lab import reproduce
from qem_nb.studies.lab.publish import run_cells

NBS = Path(__file__).parent.parent / "nbs"
BOOK = [
    f"{path.parent.name}/{path.stem}"
    for folder in ("papers", "tutorials")
    for path in sorted(NBS.glob(f"{folder}/*.ipynb"))
]
pytestmark = pytest.mark.filterwarnings("ignore")


def cells(name):
    return nbformat.read(NBS / f"{name}.ipynb", 4).cells


def run(name, edits=()):
    "Runs a notebook with `edits` made to its settings. Gives its variables as they were after the first cell that holds some text."
    names, states = {}, []
    for cell in cells(name):
        if cell.cell_type == "code" and not re.match(r"# ?\| eval: false", cell.source):
            source = (
                "\n".join([cell.source, *edits])
                if "settings" in cell.metadata.get("tags", [])
                else cell.source
            )
            exec(compile(source, name, "exec"), names)
            states.append((cell.source, SimpleNamespace(**names)))
    plt.close("all")
    return lambda text: next(state for source, state in states if text in source)


def things_to_try(name):
    text = "\n".join(cell.source for cell in cells(name) if cell.cell_type == "markdown")
    return text.partition("## Things to try")[2]


def suggested_edits(name):
    "The assignments of each bullet."
    bullets = re.findall(r"(?m)^- .*", things_to_try(name))
    return [re.findall(r"`([\w, ]+ = [^`]+)`", bullet) for bullet in bullets]


@pytest.mark.parametrize(
    "name, edits", [(name, edits) for name in BOOK for edits in suggested_edits(name)], ids=str
)
def test_a_suggested_edit_runs(name, edits):
    (settings,) = [cell.source for cell in cells(name) if "settings" in cell.metadata.get("tags", [])]
    assert edits and all(re.search(f"(?m)^{edit.partition(' = ')[0]} = ", settings) for edit in edits)
    run(name, edits)


@pytest.mark.parametrize(
    "command",
    [each.strip() for name in BOOK for each in re.findall(r"(?m)^qem-nb ([^#\n]*)", things_to_try(name))],
)
def test_a_suggested_command_runs(command, cli, tmp_path, monkeypatch):
    "With one seed, and in this process, since a kernel takes seconds to start."

    def execute(name, path, settings, show_progress):
        run_cells(path, **settings, **{"seeds": 1} if "seeds" in reproduce.declared_parameters(path) else {})

    monkeypatch.setattr(reproduce, "_execute", execute)
    monkeypatch.setattr("qem_nb.cli._stopping_at_once", lambda work: work())  # Qiskit can crash in a thread
    monkeypatch.chdir(tmp_path)
    for number, pixels in enumerate(np.random.default_rng(0).random((24, 8, 8))):
        Path(f"my_pictures/{number % 2}").mkdir(parents=True, exist_ok=True)
        plt.imsave(f"my_pictures/{number % 2}/{number}.png", pixels)
    status, _, errors = cli(*shlex.split(command), "--jobs", 1, "--out", tmp_path)
    assert status == 0, errors
    (page,) = tmp_path.glob("figures/*/*.md")
    assert "This is not the published result" in page.read_text() and "\n> " in page.read_text()


def test_no_check_can_stop_a_reader_and_every_notebook_has_its_test():
    for name in BOOK:
        assert not any(re.search(r"(?m)^ *assert ", cell.source) for cell in cells(name)), name
        assert f'run("{name}")' in Path(__file__).read_text()


def test_the_main_chapter():
    end = run("papers/bayesian-readout")("show_conclusion")
    assert end.A.sum(axis=0) == approx(1) and end.path.sum(axis=1) == approx(1)
    assert (np.diff(np.log(end.path @ end.A.T) @ end.counts) > 0).all()
    familiar, _ = end.errors.values()
    assert familiar["the network's prior"][1] < familiar["the counts"][1] < familiar["uniform"][1]
    assert end.by_library == approx(end.path[1], abs=1e-5)
    raw, products, own = (((each - end.states).numpy() @ end.signs).std() for each in end.estimates.values())
    assert own < 0.8 * min(raw, products)


def test_the_chapter_on_abs_q():
    end = run("papers/abs-q")("show_conclusion")
    assert end.found(end.unchanged) == 1 and end.found(end.best) >= 4 and end.learned > end.raw + 0.05


def test_the_chapter_on_deep_learning():
    end = run("papers/deep-learning-qem")("show_conclusion")
    assert end.power > 1 and end.honest < end.learned < min(end.rosy, -0.3) and end.network < -0.3


def test_the_chapter_on_fitted_noise():
    after = run("papers/fitted-noise")
    assert after("gates reach it").corrected == approx(1)
    end = after("gate noise corrected")
    assert end.r.expectation("IZZI").value < end.low < end.exact < end.high


def test_the_chapter_on_nn_qrem():
    end = run("papers/nn-qrem")("show_conclusion")
    assert [end.lead(2 * np.pi, fraction) for fraction in (0.005, 0.02, 0.05)] == approx([28] * 3, abs=3)
    assert end.lead(np.pi, 0.05) > 1000 and end.learned < end.raw / 2


def test_the_chapter_on_qust():
    end = run("papers/qust")("show_conclusion")
    assert np.ptp(end.plain) < 1e-12 and end.angles[end.qust.argmin()] == approx(0) and end.accuracy > 0.6


def test_the_tutorial_on_a_molecule():
    end = run("tutorials/molecule")("later.run")
    assert abs(end.final.data.evs - end.exact) < min(
        4 * end.final.data.stds, abs(end.unmitigated - end.exact) / 4
    )
    assert end.result.metadata["spent"]["calibration"] == end.result.metadata["spent"]["learning"] == 0


def test_the_tutorial_on_numbers():
    after = run("tutorials/numbers")
    volume, selected = after("cross-entropy score"), after("three particles:")
    assert volume.raw_share < volume.low < volume.ideal[volume.heavy].sum() < volume.high
    assert volume.score.value == approx(128 * volume.ideal @ volume.ideal - 1, abs=3 * volume.score.stderr)
    assert (
        abs(selected.site.value - selected.truth)
        < 3 * selected.site.stderr
        < abs(selected.unselected.value - selected.truth)
    )


def test_the_tutorial_on_pennylane():
    end = run("tutorials/pennylane")("slope at")
    assert end.errors["mitigated"] < 0.05 < end.errors["raw"] and end.slope == approx(-1, abs=0.05)


def test_the_tutorial_on_qiskit():
    end = run("tutorials/qiskit")("lies between")
    assert sum(end.counts.values()) == 1024 and 0.85 < end.low < end.high < 1.1
    assert end.tvd(end.counts, end.ideal) < end.tvd(end.raw, end.ideal) / 2


def test_the_tutorial_on_your_data():
    end = run("tutorials/your_data")("training rows right")
    assert min(end.accuracy, end.fitted) > 0.75 and np.mean(end.predicted == end.truth) > 0.65
    raw, corrected, adapted = (row[-1] for row in end.scores.values())
    assert min(corrected, adapted) > raw + 10 and end.loaded.score(end.X_test, end.y_test) == end.accuracy


def test_the_tutorial_on_your_method():
    end = run("tutorials/your_method")("Over no mitigation")
    assert end.mitigate(end.counts, end.cal, "partial-inverse", strength=1)["10"] == approx(1)
    assert (end.board[end.board.strength < 1].ratio > 1).all()
    assert end.runs.groupby("arm").accuracy.mean().min() > 30  # every arm learns; chance is 10
