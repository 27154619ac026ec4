"Whatever a file holds, a reader gives a result or a `QemError`. Inputs are valid files with parts changed, and plain noise."

import json
import warnings
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.primitives import StatevectorSampler
from qiskit_ibm_runtime import RuntimeEncoder

from qem_nb import Calibration, Device, QemError, load_mitigator, mitigate, mitigate_many
from qem_nb.datasets.calibration_csv import read_calibration_set
from qem_nb.studies.lab.store import read_records

FORMATS = Path(__file__).parent / "formats"


def sampler_result():
    circuit = QuantumCircuit(2)
    circuit.measure_all()
    return json.dumps(StatevectorSampler().run([circuit], shots=3).result(), cls=RuntimeEncoder)


def quantity(name, value, unit=""):
    return {"name": name, "value": value, "unit": unit}


PROPERTIES = json.dumps(
    {
        "backend_name": "tiny",
        "last_update_date": "2024-03-01T10:00:00Z",
        "qubits": [
            [
                quantity("T1", 90, "us"),
                quantity("T2", 70, "us"),
                quantity("prob_meas0_prep1", 0.03),
                quantity("prob_meas1_prep0", 0.01),
            ]
        ]
        * 2,
        "gates": [
            {
                "gate": "cx",
                "qubits": [0, 1],
                "parameters": [quantity("gate_error", 0.01), quantity("gate_length", 300, "ns")],
            }
        ],
    }
)
DASHBOARD = (
    "Qubit,T1 (us),T2 (us),Prob meas0 prep1,Prob meas1 prep0,√x (sx) error,CNOT error,Gate time (ns)\n"
    "0,90,70,0.03,0.01,0.0002,0_1:0.01,0_1:300\n1,80,60,0.04,0.02,0.0003,1_0:0.01,1_0:330\n"
)
READERS = {
    "counts": (
        lambda path: mitigate_many(path, None, "raw"),
        [
            '{"counts": {"01": 3, "10": 5}, "shots": 8}',
            "[[0, 1], [1, 1]]",
            "title\noutcome;count\n01;1.200\n10;300\n",
            '{"results": [{"data": {"counts": {"0x1": 4}}, "header": {"memory_slots": 2, "creg_sizes": [["c", 2]]}}]}',
            '{"measuredQubits": [3, 1], "measurements": [[0, 1], [1, 1]], "taskMetadata": {"shots": 2}}',
            sampler_result(),
            '{"schema_version": "v2.0", "data": [{"results": {"c": {"data": "eJxTAwAAJwAn", "shape": [3, 2], "dtype": "bool"}}}]}',
            '{"schema_version": "v1.0", "data": [{"results": {"c": {"data": "Bg==", "shape": [2, 1, 2], "dtype": "bool"}, '
            '"measurement_flips.c": {"data": "Aw==", "shape": [2, 1, 2], "dtype": "bool"}}}], '
            '"passthrough_data": {"post_processor": {"twirling": true}}, "semantic_role": "sampler_v2"}',
            '{"results": [{"data": {"c": {"samples": ["0x1", "0x2"], "num_bits": 2}}}]}',
            '{"cirq_type": "ResultDict", "records": {"m": {"packed_digits": "98", "binary": true, "shape": [2, 1, 3]}}}',
            '{"bits": [["c", [0]], ["c", [1]]], "counts": [{"outcome": {"width": 2, "array": [[64]]}, "count": 3}]}',
            '{"histogram": {"registers": {"output_all": {"01": 3}}}}',
            '{"shots": [{"registers": {"output_all": [0, 1]}}]}',
            '[["01", "10"], {"(0, 1)": 3}, {"1.0": 2, "-1.0": 1}]',
        ],
    ),
    "calibration": (
        lambda path: mitigate({"01": 3}, Calibration.load(path), "inverse"),
        [
            (FORMATS / "calibration-v1.json").read_text(),
            '{"cals": [[[0.9, 0.2], [0.1, 0.8]], null, [[1, 0], [0, 1]]], "shots": 100, "backend": "tiny", "timestamp": "2024-03-01"}',
            "qubit,e0,e1,shots\n0,0.01,3%,100\n1,0.02,0.05,100\n",
            PROPERTIES,
            DASHBOARD,
        ],
    ),
    "device": (lambda path: Device.load(path).calibration, [PROPERTIES, DASHBOARD]),
    "calibration set": (read_calibration_set, [(FORMATS / "calibration-set-v1.csv").read_text()]),
    "run record": (read_records, [(FORMATS / "run-v2.jsonl").read_text()]),
}
AWKWARD = [
    "",
    "nan",
    "inf",
    "-1",
    "1e999",
    "9" * 30,
    "0x",
    "0",
    '"',
    "\0",
    "\n",
    "\r",
    ",",
    ";",
    ":",
    "_",
    "[",
    "[]",
    "%",
    "²",
    "٣",
    "\ufeff",
]
words = st.sampled_from(AWKWARD) | st.text(max_size=6)
values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.just(10**400) | words,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(words, inner, max_size=3),
    max_leaves=5,
)


def places(node):
    for key in node if isinstance(node, dict) else range(len(node)) if isinstance(node, list) else []:
        yield node, key
        yield from places(node[key])


@st.composite
def damaged_json(draw, text):
    document = json.loads(text)
    node, key = draw(st.sampled_from(list(places(document))))
    node[key] = draw(values)
    if draw(st.integers(0, 4)) == 0:
        del node[key]
    return json.dumps(document)


@st.composite
def damaged(draw, samples):
    text = draw(st.sampled_from(samples))
    if text[0] in "[{" and draw(st.integers(0, 3)):
        return draw(damaged_json(text)).encode()
    for _ in range(draw(st.integers(1, 3))):
        start = draw(st.integers(0, len(text)))
        text = text[:start] + draw(words) + text[start + draw(st.integers(0, 6)) :]
    return text.encode()


def attempt(read, path, content):
    path.write_bytes(content)
    with warnings.catch_warnings(action="ignore"):
        try:
            read(path)
        except QemError as error:
            assert str(error)


@pytest.mark.parametrize("kind", READERS)
def test_the_undamaged_samples_are_read(kind, tmp_path):
    read, samples = READERS[kind]
    for sample in samples:
        (tmp_path / "file").write_text(sample)
        with warnings.catch_warnings(action="ignore"):
            assert (Calibration.load if kind == "calibration" else read)(tmp_path / "file")


@pytest.mark.parametrize("kind", READERS)
@settings(max_examples=300)
@given(draws=st.data())
def test_a_damaged_file_gives_a_result_or_a_clear_error(kind, tmp_path_factory, draws):
    read, samples = READERS[kind]
    noise = st.binary(max_size=40) | st.binary(max_size=20).map(lambda rest: b"\x1f\x8b" + rest)
    attempt(
        read,
        tmp_path_factory.getbasetemp() / "fuzzed",
        draws.draw(damaged(samples) if draws.draw(st.integers(0, 9)) else noise),
    )


@settings(max_examples=200)
@given(draws=st.data())
def test_a_damaged_model_gives_a_result_or_a_clear_error(tmp_path_factory, draws):
    content = (FORMATS / "model-v1.safetensors").read_bytes()
    end = 8 + int.from_bytes(content[:8], "little")
    header = json.loads(content[8:end])
    header["__metadata__"]["qem-nb"] = draws.draw(damaged_json(header["__metadata__"]["qem-nb"]))
    text, cal = json.dumps(header).encode(), Calibration.load(FORMATS / "calibration-v1.json")
    attempt(
        lambda path: mitigate({"01": 7}, cal, load_mitigator(path)),
        tmp_path_factory.getbasetemp() / "fuzzed.safetensors",
        len(text).to_bytes(8, "little") + text + content[end:],
    )


@settings(max_examples=200)
@example("\0", None, None)
@example({"0": 3}, 10**400, None)
@given(
    values | st.dictionaries(st.text("01x ", max_size=3) | st.integers(), values),
    st.none() | values,
    st.none() | values,
)
def test_any_python_value_as_counts_gives_a_result_or_a_clear_error(counts, shots, qubits):
    with suppress(QemError):
        assert sum(mitigate(counts, None, "raw", shots=shots, qubits=qubits).values()) == pytest.approx(1)
