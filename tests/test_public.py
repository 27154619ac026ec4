"""What users may rely on: names, signatures, documented examples, and a light plain install.

After adding to the interface, rewrite the snapshot with: python tests/test_public.py
"""

import importlib
import inspect
import re
from dataclasses import fields
from pathlib import Path

import qem_nb
from qem_nb.mitigators.registry import method_class

TESTS = Path(__file__).parent
MEMBERS = {
    "Calibration": "from_rates from_counts from_matrices from_backend load save check update",
    "MitigatedSampler": "run",
    "MitigatedEstimator": "run refresh",
    "MitigatedQNode": "forward",
    "Device": "load from_backend snapshot gate transpile",
    "Distribution": "expectation marginal to_dict to_vector",
    "Mitigator": "fit predict save load as_layer",
    "Result": "expectation marginal plot",
    "Estimate": "interval",
    "Runner": "run",
    "TwirledRun": "observation",
    "History": "load",
    "Simulator": "probabilities sample sweep",
    "Sweep": "probabilities sample",
    "CircuitClassifier": "predict",
    "QNNClassifier": "fit plan predict predict_proba with_measurement save load",
    "QNNRegressor": "fit plan predict with_measurement save load",
    "MitigatedQNN": "forward",
    "ReadoutNoise": "symmetric asymmetric sample calibrate",
}
NOT_CONSTRUCTED_BY_USERS = {
    "Calibration",
    "Device",
    "Distribution",
    "Mitigator",
    "Result",
    "Estimate",
    "DriftReport",
    "TwirledRun",
    "Sweep",
    "QemError",
    "QemWarning",
}


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    return re.sub(
        r"<function (\w+).*?>",
        r"\1",
        str(inspect.Signature([each.replace(annotation=each.empty) for each in parameters])),
    )


def interface():
    listed = re.findall(
        r"^\| \[`(qem_nb\.[\w.]+)`\]\S+ \| (.*?) \|", (TESTS.parent / "docs/api.md").read_text(), re.MULTILINE
    )
    names = [("qem_nb", name) for name in qem_nb.__all__] + [
        (module, name) for module, cell in listed for name in re.findall(r"`(\w+)`", cell)
    ]
    lines = []
    for module, name in names:
        value = getattr(importlib.import_module(module), name)
        lines.append(
            f"{module}.{name}{signature(value) if callable(value) and name not in NOT_CONSTRUCTED_BY_USERS else ''}"
        )
        lines += [
            f"{module}.{name}.{member}{signature(getattr(value, member))}"
            for member in MEMBERS.get(name, "").split()
        ]
    for method in qem_nb.methods():
        lines.append(
            f"method {method}({', '.join(f'{each.name}={each.default!r}' for each in fields(method_class(method)))})"
        )
    return "\n".join(lines) + "\n"


def test_the_interface_is_unchanged():
    assert interface() == (TESTS / "public_api.txt").read_text()


def test_a_plain_install_mitigates_and_names_missing_extras(python):
    printed = python("""
import sys
for name in "torch numba qiskit qiskit_aer qiskit_ibm_runtime pennylane pandas matplotlib papermill sklearn tqdm".split():
    sys.modules[name] = None
import qem_nb, qem_nb.cli
cal = qem_nb.Calibration.from_rates([0.1] * 20, [0.2] * 20)
print(max(qem_nb.mitigate({"01": 9, "11": 1}, cal, qubits=[0, 1]).values()) > 0.5, len(qem_nb.mitigate({"0" * 20: 1}, cal)) > 0)
for attempt in (lambda: qem_nb.make_mitigator("bnn"), lambda: qem_nb.calibrate("fake_lima", [0]), lambda: qem_nb.Device.snapshot("lima")):
    try:
        attempt()
    except qem_nb.QemError as error:
        print(error)
""")
    assert printed.startswith("True True") and re.findall(r"'(\w+)' extra", printed) == [
        "torch",
        "qiskit",
        "qiskit",
    ]


def test_the_documented_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pages = [TESTS.parent / "README.md", *sorted(TESTS.parent.glob("docs/**/*.md"))]
    examples = [(page, re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL)) for page in pages]
    assert sum(len(blocks) for _, blocks in examples) >= 5
    for page, blocks in examples:
        exec(compile("\n".join(blocks), page.name, "exec"), {})


if __name__ == "__main__":
    (TESTS / "public_api.txt").write_text(interface())
