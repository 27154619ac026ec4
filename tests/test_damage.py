"A file that was cut short or changed is noticed, and one that is merely untidy is read."

from dataclasses import replace
from pathlib import Path

import pytest
from pytest import approx

from qem_nb import Calibration, Device, QemError, load_mitigator, mitigate
from qem_nb.datasets.calibration_csv import read_calibration_set, write_calibration_set
from qem_nb.io.weights import read_model
from qem_nb.testing import refuses

FORMATS = Path(__file__).parent / "formats"
DASHBOARD = [
    ["Qubit", "T1 (us)", "T2 (us)", "Readout assignment error", "Prob meas0 prep1", "Prob meas1 prep0"],
    ["0", "91.5", "70.2", "0.0208", "0.0312", "0.0104"],
    ["1", "80.1", "60.9", "0.0347", "0.0456", "0.0238"],
]


@pytest.mark.parametrize("quote", ["", '"'])
@pytest.mark.parametrize("separator, line_end", [(",", "\n"), (";", "\r\n")])
def test_a_dashboard_cut_anywhere_in_its_last_row(tmp_path, quote, separator, line_end):
    lines = [separator.join(quote + cell + quote for cell in row) for row in DASHBOARD]
    text, path = line_end.join(lines), tmp_path / "ibm_x_calibrations.csv"
    path.write_bytes(text.encode())
    assert Calibration.load(path).e0.tolist() == [0.0104, 0.0238]
    # Without quotes, a last value that lost only digits still looks whole.
    for lost in range(1 if quote else len("0.0238"), len(lines[-1])):
        path.write_bytes(text[:-lost].encode())
        for load in (Calibration.load, Device.load):
            with refuses("line 3", "cut short"):
                load(path)


def test_a_real_dashboard_cut_in_its_last_row(data, tmp_path):
    text = min(data.glob("hardware/wicht-heron-calibration/**/*.csv")).read_bytes()
    for lost in range(len(text.rpartition(b",")[2]) + 1, len(text.splitlines()[-1]), 13):
        (tmp_path / "cut.csv").write_bytes(text[:-lost])
        with refuses("cut short"):
            Calibration.load(tmp_path / "cut.csv")


def test_a_typed_table_needs_no_last_line_break(tmp_path):
    path = tmp_path / "rates.csv"
    for ending in ("0.", "2e-", '"0.02'):
        path.write_text(f"qubit,e0,e1\n0,0.01,0.035\n1,0.02,{ending}")
        with refuses("cut short"):
            Calibration.load(path)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "first, second, shots", [("", "", None), ("n/a", "-", None), ("2000", "", 2000), ("", '"1,500"', 1500)]
)
def test_blank_shots(tmp_path, first, second, shots):
    (tmp_path / "rates.csv").write_text(f"qubit,e0,e1,shots\n0,0.1,0.2,{first}\n1,0,0,{second}")
    cal = Calibration.load(tmp_path / "rates.csv")
    assert cal.shots == shots and dict(mitigate({"10": 900, "11": 100}, cal, "inverse")) == approx({"10": 1})


@pytest.mark.parametrize("text", ["a\rb", "\ra", "a\r\nb", "a\nb", 'a"\r,b', "a\u2028b"])
def test_a_line_end_in_text_stays_in_its_cell(tmp_path, text):
    rows = [
        replace(row, dataset=text, timestamp=text)
        for row in read_calibration_set(FORMATS / "calibration-set-v1.csv")
    ]
    write_calibration_set(tmp_path / "set.csv", rows)
    assert [(row.dataset, row.timestamp) for row in read_calibration_set(tmp_path / "set.csv")] == [
        (text, text)
    ] * 4


def test_a_model_with_changed_bytes(tmp_path):
    path = tmp_path / "model.safetensors"
    load_mitigator(FORMATS / "model-v1.safetensors").save(path)
    content = path.read_bytes()
    path.write_bytes(content[:-200] + bytes(200))
    with refuses("damaged", "checksum"):
        load_mitigator(path)
    header_end = 8 + len(content[8 : 8 + int.from_bytes(content[:8], "little")].rstrip())
    checksums_name = range(content.index(b"sha256"), content.index(b"sha256") + 6)
    for place in {*range(0, header_end, 7), *range(header_end + 8, len(content), 97)} - {*checksums_name}:
        path.write_bytes(content[:place] + bytes([content[place] ^ 1]) + content[place + 1 :])
        with pytest.raises(QemError):
            read_model(path)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "text",
    [
        "qubit,e0,e1\n0,0.015,0.035\n1,0.02,0.04",
        "qubit,e0,e1,shots\n0,0.015,0.035\n1,0.02,0.04",
        "qubit,t1,t2,e0,e1\n0,90,70,0.015,0.035\n1,80,60,0.02,0.04",
        "qubit,e0,e1,t1,shots\n0,0.015,0.035,90,1000\n1,0.02,0.04,80,500",
        "qubit,e0,e1,shots,note\n0,0.015,0.035,1000,good\n1,0.02,0.04,1000,",
        "qubit,e0,e1,note\n0,0.015,0.035,good\n1,0.02,0.04,.",
        "Qubit,Prob meas1 prep0,Prob meas0 prep1,T1,T2\n0,0.015,0.035,90,120.5\n1,0.02,0.04,80,98.2",
    ],
)
def test_whole_rates_without_a_last_line_break(tmp_path, text):
    (tmp_path / "rates.csv").write_text(text)
    assert Calibration.load(tmp_path / "rates.csv").e1.tolist() == [0.035, 0.04]


@pytest.mark.filterwarnings("error")
def test_whole_counts_without_a_last_line_break(tmp_path):
    (tmp_path / "counts.csv").write_text("run,backend,day,outcome,count\n1,x,mon,10,450\n1,x,mon,11,50")
    assert dict(mitigate(tmp_path / "counts.csv", None, "raw")) == {"10": 0.9, "11": 0.1}


def test_a_cut_dashboard_to_which_an_editor_added_a_line_break(tmp_path):
    text = "\n".join(",".join(row) for row in DASHBOARD)
    (tmp_path / "ibm_x.csv").write_text(text[:-9] + "\n")
    with refuses("cut short"):
        Calibration.load(tmp_path / "ibm_x.csv")
