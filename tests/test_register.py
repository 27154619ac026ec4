"A user's method is a full citizen, and an edit to it never reuses an old result."

import linecache
import sys
import uuid
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import pytest
from conftest import saved_records
from pytest import approx

from qem_nb import (
    Calibration,
    Example,
    Mitigator,
    Observation,
    QemWarning,
    load_mitigator,
    make_mitigator,
    methods,
    mitigate,
    register,
)
from qem_nb.mitigators import registry
from qem_nb.studies.lab.executor import run_units
from qem_nb.studies.lab.records import Study, Unit
from qem_nb.studies.lab.user_code import UserCode
from qem_nb.testing import refuses

COUNTS = {"001": 60, "011": 30, "110": 10}
CELL = """
from __future__ import annotations
from typing import Optional
import numpy as np
from qem_nb import Mitigator, register

EXPONENT = 2

def sharpened(count):
    return count**EXPONENT

@register
class Power(Mitigator):
    name = "power"
    skipped: tuple[str, ...] = ()
    offset: int = 0
    cap: Optional[float] = None

    def correct(self, observation):
        counts = observation.counts
        return {key: sharpened(n + self.offset) for key, n in counts.items() if key not in self.skipped}
"""
LEARNER = """
@register
class Learner(Mitigator):
    name = "learner"
    needs_fit = True
    epochs: int = 7

    def fit(self, examples):
        self.learned = np.array([EXPONENT, self.epochs])
        return self

    def correct(self, observation):
        return observation.counts

    def state(self):
        return {}, {"learned": self.learned}

    def restore(self, facts, arrays):
        self.learned = arrays["learned"]
"""


def run_cell(cell):
    "As a notebook would: the class has no file and cannot be imported."
    namespace = {"__name__": "__main__"}
    name = f"<cell {uuid.uuid4()}>"
    linecache.cache[name] = len(cell), None, cell.splitlines(keepends=True), name
    exec(compile(cell, name, "exec"), namespace)
    return namespace


def returning(answer):
    return type("Fixed", (Mitigator,), {"name": "fixed", "correct": lambda self, observation: answer})()


def test_it_mitigates_replays_saves_and_loads(tmp_path):
    run_cell(CELL)
    assert methods()[-1] == "power"
    assert mitigate(COUNTS, method="power")["001"] == approx(36 / 46)
    result = mitigate(COUNTS, method="power", skipped=("001", "111"), cap=2)
    assert result["011"] == approx(0.9) and mitigate(COUNTS, method=result.method) == result
    model = make_mitigator(result.method)
    model.save(tmp_path / "m.safetensors")
    assert load_mitigator(tmp_path / "m.safetensors") == model and model.skipped == ("001", "111")
    registry._registered.clear()
    with refuses("'power'", "register"):
        load_mitigator(tmp_path / "m.safetensors")


def test_options_of_every_common_type_survive_a_label_and_a_file(tmp_path):
    @register
    @dataclass
    class Many(Mitigator):
        name = "many"
        shift: float = -0.5
        bias: float = field(default=0.0, metadata={"minimum": -1})
        budget: int = 10**6
        order: Literal[1, 2] = 1
        pairs: tuple[tuple[int, int], ...] = ()
        rates: list[float] = field(default_factory=list)
        size: int | str = "auto"
        note: str = ""
        later: "NotImported" = 0.5  # noqa: F821

        def correct(self, observation):
            return observation.counts

    assert Many().label == "many"
    model = Many(-2, -1, 10**7, 2, ((0, 1), (2, 3)), [0.1, 0.2], 4, "a, b", 1)
    model.save(tmp_path / "m.safetensors")
    assert make_mitigator(model.label) == load_mitigator(tmp_path / "m.safetensors") == model
    for option, value in [("bias", -2), ("order", 3), ("pairs", 5), ("size", 0.5), ("shift", np.nan)]:
        with refuses(option):
            Many(**{option: value})


@pytest.mark.parametrize("bit_order, key", [("little", "001"), ("big", "100")])
def test_correct_may_return_a_dict_or_a_vector(bit_order, key):
    for answer in ({key: 5}, np.eye(8)[1]):
        result = mitigate(COUNTS, method=returning(answer), bit_order=bit_order)
        assert result.probabilities.bits.tolist() == [[1, 0, 0]] and result[key] == 1


@pytest.mark.parametrize(
    "answer",
    [None, {}, {"01": 1}, {"001": 1.1, "000": -0.1}, np.ones(4), np.full(8, np.nan), np.eye(8), ["a"]],
)
def test_any_other_answer_is_refused_by_name(answer):
    with refuses("'fixed'"):
        mitigate(COUNTS, method=returning(answer))


@pytest.mark.parametrize(
    "old, new, cause",
    [
        ('name = "power"', "", "own name"),
        ('"power"', '"a:b"', "own name"),
        ('"power"', '"ibu"', "belongs to qem-nb"),
        ('"power"', '"unmitigated"', "belongs to qem-nb"),
        ('name = "power"', 'name: str = "power"', "without a type"),
        ("offset: int = 0", "offset: int", "default"),
        ("def correct", "def corect", "write correct"),
        ("offset: int = 0", "def __init__(self, offset=0): pass", "as fields"),
        ("offset: int = 0", "def fit(self, examples): return self", "needs_fit"),
        ("Power(Mitigator)", "Power", "subclass"),
    ],
)
def test_a_faulty_class_is_refused_at_once(old, new, cause):
    with refuses(cause):
        run_cell(CELL.replace(old, new))
    assert "power" not in methods()


@pytest.mark.parametrize(
    "need, cause",
    [
        ("needs_calibration = True", "calibration"),
        ("needs_circuit = True", "circuit="),
        ("only_width = 2", "2 bits"),
    ],
)
def test_what_it_declares_is_checked_for_it(need, cause):
    run_cell(CELL.replace('"power"', f'"power"; {need}'))
    with refuses(cause):
        mitigate(COUNTS, method="power")


def test_a_fit_that_saving_would_lose_is_refused(tmp_path):
    run_cell(CELL + LEARNER.partition("    def state")[0])
    model = make_mitigator("learner").fit([Example(Observation(COUNTS), COUNTS)])
    with refuses("would lose learned"):
        model.save(tmp_path / "m.safetensors")


def test_its_layer_gives_the_values_of_correct_and_says_that_the_gradient_is_not_its_own():
    import torch  # not at the top, which each worker process imports

    @register
    class Inverted(Mitigator):
        name = "inverted"

        def correct(self, observation):
            assert observation.counts.shots == 100
            return make_mitigator("inverse").correct(observation).to_dict()

    cal = Calibration.from_rates([0.01, 0.2, 0.1], [0.3, 0.02, 0.0])
    rows = torch.tensor([[0.5, 0.3, 0.15, 0.05], [0.1, 0.2, 0.3, 0.4]], requires_grad=True)
    own, exact = (
        make_mitigator(name).as_layer(cal, qubits=[2, 0], bit_order="big") for name in ("inverted", "inverse")
    )
    with pytest.warns(QemWarning, match="gradients pass"):
        found = own(rows, 100)
    assert torch.allclose(found, exact(rows, 100), atol=1e-6)
    assert torch.autograd.grad(found[1, 2], rows)[0].tolist() == [[0, 0, 0, 0], [0, 0, 1, 0]]


def first_probability(method, seed):
    return {"first": mitigate(COUNTS, method=method)["001"]}


STUDY = Study("first", 1, first_probability)


@pytest.mark.parametrize("jobs", [1, 2])
def test_an_edit_reruns_that_method_alone_here_and_in_workers(tmp_path, jobs):
    def run():
        units = [Unit(STUDY, name, 0) for name in ("power", "power:offset=10", "raw")]
        records = run_units(units, tmp_path, jobs)
        return [record["result"]["first"] for record in records], len(saved_records(tmp_path))

    run_cell(CELL)
    assert run() == (approx([36 / 46, 49 / 69, 0.6], abs=1e-5), 3)
    notebook = run_cell(CELL + "counts = 'no concern of the class'")
    assert run()[1] == 3
    notebook["EXPONENT"] = 1  # in another cell, without registering again
    assert run() == (approx([0.6, 7 / 13, 0.6], abs=1e-5), 5)


def test_an_edit_refits_a_leaderboard_entrant_with_its_own_options():
    from qem_nb.studies.deep_learning.data import Data
    from qem_nb.studies.leaderboard.methods import Preparation, prepared

    small = Preparation(states=20, epochs=1, circuits=Data("pauli", 4, 384, 128), circuit_epochs=1)
    run_cell(CELL + LEARNER)
    assert prepared("learner", 2, small).learned.tolist() == [2, 7]
    run_cell(CELL.replace("= 2", "= 3") + LEARNER)
    assert prepared("learner", 2, small).learned.tolist() == [3, 7]
    assert prepared("learner:epochs=5", 2, small).learned.tolist() == [3, 5]


def test_the_fingerprint_sees_values_of_every_kind_and_is_the_same_each_time():
    values = [
        "np.arange(3.0) * X",
        "torch.ones(2) * X",
        "{'a', 'b', X}",
        "{'a': [X]}",
        "functools.partial(max, X)",
        "functools.cache(lambda: X + 0)",
        "(lambda y: lambda: y)(X)",
        "type('Table', (), {'get': staticmethod(lambda: X)})()",
        "[threading.Lock(), np.float32(X)]",
        "np.random.default_rng(X)",
    ]

    def fingerprint(value, number):
        cell = f"import functools, threading, torch\nX = {number}\n{CELL}".replace("= 2", f"= {value}")
        return UserCode(run_cell(cell.replace("from __future__ import annotations", ""))["Power"]).fingerprint

    for value in values:
        assert fingerprint(value, 5) == fingerprint(value, 5) != fingerprint(value, 6), value


def test_the_command_line_imports_the_files_that_the_user_lists(tmp_path, monkeypatch, cli):
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "my_power.py").write_text(CELL)
    (tmp_path / "json.py").write_text(CELL)
    (tmp_path / "broken_method.py").write_text("1 / 0")
    (tmp_path / "counts.json").write_text('{"0": 3, "1": 1}')
    command = ["mitigate", tmp_path / "counts.json", "--method", "power"]
    for file, cause in [("none.py", "Python files"), ("json.py", "Rename"), ("broken_method.py", "ZeroDiv")]:
        monkeypatch.setenv("QEM_METHODS", str(tmp_path / file))
        status, _, error = cli(*command)
        assert status == 2 and cause in error
    monkeypatch.setenv("QEM_METHODS", str(tmp_path / "my_power.py"))
    status, output, _ = cli(*command)
    assert status == 0 and "0.9" in output


def test_a_vector_may_be_a_list():
    class Listed(Mitigator):
        def correct(self, observation):
            return observation.frequencies().tolist()

    assert dict(mitigate(COUNTS, None, Listed())) == approx({"001": 0.6, "011": 0.3, "110": 0.1})
