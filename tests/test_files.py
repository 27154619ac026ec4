"Users' files, through the library and the command line."

import base64
import gzip
import io
import json
import pickle
import zlib

import mthree
import numpy as np
import pytest
from pytest import approx
from qiskit.result import Result
from qiskit_ibm_runtime import RuntimeDecoder

from qem_nb import Calibration, mitigate, mitigate_many
from qem_nb.core.limits import MAX_FILE_BYTES
from qem_nb.datasets.calibration_csv import COLUMNS, read_calibration_set, write_calibration_set
from qem_nb.datasets.calibration_sets import generate_calibration_set
from qem_nb.io.device_files import read_device
from qem_nb.noise.readout import ReadoutNoise
from qem_nb.testing import refuses

COUNTS = {"001": 1200, "011": 300, "110": 500}
SHARES = {"001": 0.6, "011": 0.15, "110": 0.25}


@pytest.fixture
def saved(tmp_path):
    def save(content, name="file.csv", encoding="utf-8"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return save


@pytest.mark.parametrize(
    "text, options",
    [
        (json.dumps(COUNTS), {}),
        (json.dumps({"Counts": {key: str(value) for key, value in COUNTS.items()}}), {}),
        (json.dumps({"probabilities": SHARES, "shots": 2000}), {}),
        ("001,1200\n011,300\n110,500", {}),
        ("Bell test, 3 March\r\n\r\nBITSTRING;COUNT\r\n001;1.200\r\n;\r\n011;300\r\n110;500\r\n", {}),
        ('sep=,\n,count,outcome\n0,"1,200","=""001"""\n1,300,\'011\n2,500,110', {}),
        ("my label\tits number\n001\t1200,0\n011\t300,0\n110\t500,0\nTotal\t2000,0", {}),
        ("state;probability\n001;0,6\n011;15%\n110;0,25", {"shots": 2000}),
        ("1,1200\n11,300\n110,500", {"num_bits": 3}),
        ("1,1200\n11,300\n110,500", {"qubits": [4, 2, 0]}),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_counts_as_people_save_them(saved, text, options, encoding):
    result = mitigate(saved(text, encoding=encoding), None, "raw", **options)
    assert dict(result) == approx(SHARES) and result.counts.shots == 2000


@pytest.mark.parametrize(
    "content, named",
    [
        ("", "empty"),
        ('{"01": 1,', "line 1"),
        ('{"01": 1, "01": 2}', "'01' more than once"),
        ("01,1\n01,2", "line 2"),
        ("01,1\n10,many", "'many'"),
        ("01,many\n10,1", "line 1"),
        ("01,1\n10,2,5", "line 2"),
        ("01,1\n10", "line 2"),
        ("01,1\n10,2".encode("utf-32"), "UTF-8, UTF-16 or Windows-1252"),
        ("1,5\n10,3", "leading zeros"),
        ("1.01E+11,5\n10,3", "rounded"),
        ("[" * 1000, "nesting"),
        ('{"results": [{"data": 3}]}', "Qiskit result"),
        (pickle.dumps(COUNTS), "pickle"),
        (b"PK\x03\x04", "spreadsheet"),
        (gzip.compress(b"01,1\n" * 50, mtime=0)[:-9], "gzip"),
    ],
)
def test_a_bad_file_gets_one_message_and_status_2(cli, saved, content, named):
    path = saved(content)
    status, printed, message = cli("mitigate", path, "--method", "raw")
    assert (
        (status, printed) == (2, "")
        and message.count("\n") == 1
        and named in message
        and str(path) in message
    )


def test_a_huge_file_is_refused_by_its_size(tmp_path):
    with (tmp_path / "huge.json").open("wb") as file:
        file.truncate(MAX_FILE_BYTES + 1)
    with refuses("limit is 268,435,456"):
        mitigate(tmp_path / "huge.json", None, "raw")


def test_a_sampler_file_cannot_smuggle_a_pickle(saved):
    buffer = io.BytesIO()
    np.save(buffer, np.array([[object()]]), allow_pickle=True)
    array = {"__value__": base64.b64encode(zlib.compress(buffer.getvalue())).decode()}
    fields = {"c": {"__type__": "BitArray", "__value__": {"array": array, "num_bits": 1}}}
    with refuses("packed bytes", "object"):
        mitigate(
            saved(
                json.dumps(
                    {"__type__": "SamplerPubResult", "__value__": {"data": {"__value__": {"fields": fields}}}}
                )
            ),
            None,
            "raw",
        )


def test_the_command_line_end_to_end(cli, saved, tmp_path):
    counts, cal = saved('{"10": 900, "11": 100}', "counts.json"), saved("qubit,e0,e1\n1,0,0\n7,0.1,0.2")
    arguments = ["mitigate", counts, "--calibration", cal, "--qubits", "7,1", "--method", "inverse"]
    status, printed, _ = cli(*arguments, "--observable", "ZI")
    answer = json.loads(printed)
    assert status == 0 and answer["method"] == "inverse" and answer["probabilities"] == approx({"10": 1})
    assert answer["expectations"]["ZI"]["value"] == approx(-1)
    assert cli(*arguments, "-o", tmp_path / "out.json") == (0, "", "")
    kept = (tmp_path / "out.json").read_text()
    assert json.loads(kept)["probabilities"] == answer["probabilities"]
    assert (
        cli(*arguments, "--observable", "X", "-o", tmp_path / "out.json")[0] == 2
        and (tmp_path / "out.json").read_text() == kept
    )
    assert cli(*arguments, "-o", counts)[0] == 2 and "900" in counts.read_text()
    assert "which bit" in cli(*arguments[:4])[2]


@pytest.mark.parametrize(
    "text",
    [
        "qubit,e0,e1\n0,0.01,0.04\n1,0.03,0.08",
        "Rates on Monday\nE1;Qubit;E0\n0,08;Q1;0,03\n\n4%;Q0;1%\n",
        "[[[0.99, 0.04], [0.01, 0.96]], [[0.97, 0.08], [0.03, 0.92]]]",
        'Qubit,"Prob meas0 prep1 ","Prob meas1 prep0 "\n0,0.04,0.01\n1,0.08,0.03',
    ],
)
def test_calibrations_as_people_save_them(saved, text):
    cal = Calibration.load(saved(text, encoding="utf-8-sig"))
    assert (
        cal.e0.tolist() == approx([0.01, 0.03])
        and cal.e1.tolist() == approx([0.04, 0.08])
        and cal.default_qubits() == (0, 1)
    )


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_symbols_in_a_header_keep_their_columns(saved, encoding):
    text = "Qubit;T1 (µs);T2 (µs);√x (sx) error;Readout error\n0;50;60;0.001;0.02"
    record = read_device(saved(text, encoding=encoding))
    assert record.qubits[0]["t1"] == approx(50e-6) and record.gates["sx", (0,)] == (0.001, None)


@pytest.mark.parametrize("text", ["1,1200", "1;1\xa0200", "20 °C, 5 €\n1|1’200"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_a_tiny_file_is_decoded(saved, text, encoding):
    assert mitigate(saved(text, encoding=encoding), None, "raw").counts == {"1": 1200}


@pytest.mark.parametrize(
    "text, named",
    [
        ("qubit,e0,e1\n0,0,01,0,04", "needs quotes"),
        ("qubit,e0,e1\n0,1.5,0.1", "qubit 0"),
        ("qubit,e0,e1\n0,0.1,0.1\n0,0.2,0.2", "once"),
        ("qubit,e0,e1\n0,0.1,", "line 2"),
        ('{"format": "qem-nb/calibration", "version": 99}', "newer"),
        ('{"cals": [[[0.9, 0.1], [0.2, 0.8]]]}', "sum to 1"),
        ('{"00": 5}', "keys"),
    ],
)
def test_bad_calibrations_name_their_fault(saved, text, named):
    with refuses(named):
        Calibration.load(saved(text))


@pytest.mark.parametrize("group", [1, 2])
def test_our_calibration_file_keeps_everything(tmp_path, group):
    measured = ReadoutNoise((0.01, 0.2), (0.1, 0.03)).calibrate(999, np.random.default_rng(0), group=group)
    cal = (
        Calibration.from_matrices(measured.channel().matrix(), qubits=[7, 1], shots=999)
        if group > 1
        else Calibration.from_rates(measured.e0, measured.e1, 999, qubits=[7, 1])
    )
    cal.save(tmp_path / "cal.json")
    before, after = (
        mitigate({"01": 70, "10": 30}, each) for each in (cal, Calibration.load(tmp_path / "cal.json"))
    )
    assert before == after and before.expectation("ZI") == after.expectation("ZI")


def test_mthree_loads_what_we_save(tmp_path):
    Calibration.from_rates([0.1, 0.02], [0.2, 0.05], 1000, qubits=[3, 1]).save(
        tmp_path / "m3.json", format="mthree"
    )
    peer = mthree.M3Mitigation()
    peer.cals_from_file(str(tmp_path / "m3.json"))
    counts = {"00": 400, "01": 100, "10": 200, "11": 300}
    ours = mitigate(counts, Calibration.load(tmp_path / "m3.json"), qubits=[3, 1])
    assert (
        dict(ours.quasi_probabilities) == approx(dict(peer.apply_correction(counts, [3, 1])), abs=1e-6)
        and peer.cal_shots == 1000
    )


def test_a_calibration_set_has_the_papers_columns_and_names_bad_lines(tmp_path):
    path = tmp_path / "set.csv"
    write_calibration_set(path, generate_calibration_set(ReadoutNoise((0.01,), (0.2,)), 2, [128]))
    header, first, second = path.read_text().splitlines()
    assert header.split(",") == COLUMNS and {
        "theta_json",
        "p_true_json",
        "p_meas_json",
        "counts_json",
        "t",
    } <= set(COLUMNS)
    path.write_text("\n".join([header, first, second.replace(",128,", ",127,")]))
    with refuses("line 3", "127 shots"):
        read_calibration_set(path)


def test_real_qiskit_result(data):
    path = data / "hardware/qiskit-result-file/result.json"
    expected = Result.from_dict(json.loads(path.read_text())).get_counts()
    assert [dict(each.counts) for each in mitigate_many(path, None, "raw")] == expected
    assert dict(mitigate(path, None, "raw", experiment=59).counts) == expected[59]
    with refuses("found 60", "--experiment"):
        mitigate(path, None, "raw")


def test_real_sampler_result(data):
    (path,) = data.glob("hardware/tippeconnic-ibm-exports/job-*.json")
    ours = mitigate(path, None, "raw").counts
    assert (
        len(ours) == 3883
        and dict(ours) == json.loads(path.read_text(), cls=RuntimeDecoder)[0].data.c.get_counts()
    )


def test_real_braket_result_brings_its_qubits(data):
    path = data / "hardware/braket-result-files/results_1_0.json"
    assert (
        mitigate(path, None, "raw", bit_order="big")["10000"]
        == mitigate(path, None, "raw")["00001"]
        == approx(0.93)
    )
    only_qubit_3_errs = Calibration.from_rates([0] * 6, [0, 0, 0, 0.2, 0, 0])
    raw, corrected = (
        mitigate(path, cal, "raw").expectation("IIIIZ").value for cal in (None, only_qubit_3_errs)
    )
    assert corrected == approx((raw - 0.2) / 0.8)


def test_real_mthree_files(data):
    eagle, hanoi = (
        Calibration.load(data / "hardware/mthree-calibration-files" / name)
        for name in ("eagle_large_cals.json", "8Qcal_Hanoi.json")
    )
    assert (len(eagle.qubits), eagle.shots, len(hanoi.qubits)) == (127, 10_000, 8)
    assert (np.nanmedian(hanoi.e0), np.nanmedian(hanoi.e1)) == approx((0.026, 0.039), abs=6e-4)
