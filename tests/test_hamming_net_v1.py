"""`hamming-net-v1` keeps its answers, on every route that it takes.

The folder `hamming-net-v1` holds counts, the answers that the method's first release gave to them, and a model file
that it saved. They are a promise, so they are never regenerated: a method with other answers gets another name.
"""

import json
from pathlib import Path

import numpy as np
import pytest
import torch
from pytest import approx
from qiskit import QuantumCircuit

from qem_nb import Calibration, Device, Observation, load_mitigator, make_mitigator, mitigate
from qem_nb.noise.device import Gate

NAME = "hamming-net-v1"
FOLDER = Path(__file__).parent / NAME
CASES = {case["name"]: case for case in map(json.loads, (FOLDER / "cases.jsonl").read_text().splitlines())}
# The network runs in single precision, so the last digits depend on the processor's matrix routines.
CLOSE = {"rel": 1e-3, "abs": 2e-5}


def line_device(width, cx_error):
    "Spelled out, because an IBM snapshot can change with the package that holds it."
    gates = {("sx", (q,)): Gate(cx_error / 30, 4e-8) for q in range(width)}
    gates |= {("cx", (q, q + 1)): Gate(cx_error * (1 + q / 10), 4e-7) for q in range(width - 1)}
    ones = np.ones(width)
    return Device("line", None, 1e-4 * ones, 1e-4 * ones, 5e9 * ones, 0.015 * ones, 0.04 * ones, gates)


def ladder_circuit(width, layers, angle):
    circuit = QuantumCircuit(width)
    for _ in range(layers):
        circuit.sx(0)
        for qubit in range(width - 1):
            circuit.rz(angle, qubit)
            circuit.cx(qubit, qubit + 1)
    return circuit.measure_all(inplace=False)


def arguments(case):
    "A case's calibration, and its circuit and device as keywords."
    calibration, keywords = None, {}
    if "rates" in case:
        calibration = Calibration.from_rates(*case["rates"])
    if "matrix" in case:
        calibration = Calibration.from_matrices(np.array(case["matrix"]))
    if "circuit" in case:
        keywords = {"circuit": ladder_circuit(**case["circuit"]), "device": line_device(**case["device"])}
    return calibration, keywords


def summary(answer, strings):
    "A whole answer can have 2^18 entries. This is the chance of some strings, and sums over all of them."
    return {
        "chances": [answer[string] for string in strings],
        "chance of 1 on each bit": (answer.weights @ answer.bits).tolist(),
        "entropy": float(-answer.weights @ np.log(answer.weights)),
    }


def assert_unchanged(answer, case):
    for what, found in summary(answer, case["strings"]).items():
        assert found == approx(case["answer"][what], **CLOSE), what


def layer_chances(case):
    calibration, keywords = arguments(case)
    seen, layer = Observation(case["counts"]), make_mitigator(NAME).as_layer(calibration, **keywords)
    output = layer(torch.tensor(seen.frequencies()), seen.counts.shots)
    return [output[int(string, 2)].item() for string in case["strings"]]


@pytest.mark.parametrize("name", CASES)
def test_its_answers_are_unchanged(name):
    calibration, keywords = arguments(CASES[name])
    result = mitigate(CASES[name]["counts"], calibration, NAME, **keywords)
    assert result.method == NAME
    assert_unchanged(result.probabilities, CASES[name])


@pytest.mark.parametrize("name", [name for name, case in CASES.items() if "layer" in case])
def test_its_layer_is_unchanged(name):
    assert layer_chances(CASES[name]) == approx(CASES[name]["layer"], **CLOSE)


def test_a_model_that_it_saved_still_means_these_weights():
    case, model = CASES["network, 5 bits"], load_mitigator(FOLDER / "model.safetensors")
    result = mitigate(case["counts"], arguments(case)[0], model)
    assert result.method == NAME
    assert_unchanged(result.probabilities, case)
