"One bad number never sinks a device, and a qubit that is out of service is never used."

import json
import math

import numpy as np
import pytest
from pytest import approx
from qiskit import QuantumCircuit
from qiskit.circuit.random import random_circuit

from qem_nb import Calibration, Device, QemWarning, mitigate
from qem_nb.circuits.programs import as_program
from qem_nb.noise.placement import best_line
from qem_nb.sim.noisy import Simulator
from qem_nb.studies.data.synthetic.circuits import ghz_circuit
from qem_nb.testing import refuses

pytestmark = pytest.mark.filterwarnings("ignore:.*assumed")
RING = 5
COLUMNS = {
    "T1": "T1 (us)",
    "T2": "T2 (us)",
    "prob_meas1_prep0": "Prob meas1 prep0",
    "prob_meas0_prep1": "Prob meas0 prep1",
    "readout_error": "Readout assignment error",
}


def qubit_values(qubit):
    return dict(zip(COLUMNS, [100 + 10 * qubit, 90, 0.01, 0.03, 0.02])) | {
        "sx": 0.001,
        "cz": 0.01,
        "operational": 1,
    }


def as_json(folder, changes):
    def entry(name, value):
        return {"name": name, "value": value, "unit": "us" if name in ("T1", "T2") else ""}

    qubits, gates = [], []
    for qubit in range(RING):
        values = qubit_values(qubit) | changes.get(qubit, {})
        qubits.append([entry(name, values[name]) for name in [*COLUMNS, "operational"]])
        for gate, on in {"sx": [qubit], "cz": [qubit, (qubit + 1) % RING]}.items():
            gates.append({"gate": gate, "qubits": on, "parameters": [entry("gate_error", values[gate])]})
    (folder / "ring.json").write_text(json.dumps({"backend_name": "ring", "qubits": qubits, "gates": gates}))
    return folder / "ring.json"


def as_csv(folder, changes):
    lines = [",".join(["Qubit", *COLUMNS.values(), "√x (sx) error", "CZ error", "Operational"])]
    for qubit in range(RING):
        values = qubit_values(qubit) | changes.get(qubit, {})
        values["cz"] = f"{(qubit + 1) % RING}:{values['cz']}"
        lines.append(",".join(map(str, [qubit, *values.values()])))
    (folder / "ring.csv").write_text("\n".join(lines) + "\n")
    return folder / "ring.csv"


@pytest.mark.parametrize(
    "write, word, dead", [(as_json, 0, 1), (as_json, False, 0), (as_csv, "No", 0), (as_csv, "false", 2)]
)
def test_no_circuit_is_routed_through_a_qubit_out_of_service(tmp_path, write, word, dead):
    path = write(tmp_path, {dead: {"operational": word}})
    device = Device.load(path)
    assert device.out_of_service == (dead,) and dead not in best_line(device, 4)
    apart = QuantumCircuit(3)
    apart.x(1)
    for circuit in (ghz_circuit(4), apart.measure_all(inplace=False)):
        for level in (0, 1, 3):
            assert dead not in as_program(device.transpile(circuit, optimization_level=level)).qubits()
    with refuses(f"Qubit {dead}", "not operational"):
        device.transpile(ghz_circuit(2), [dead, dead + 1])
    with refuses("Cannot compile"):
        device.transpile(ghz_circuit(5))
    with refuses(f"Qubit {dead}", "not operational"):
        Simulator(device).probabilities([Device.load(write(tmp_path, {})).transpile(ghz_circuit(5))])
    with refuses(f"Qubit {dead}"):
        mitigate({"0": 1}, Calibration.load(write(tmp_path, {dead: {"operational": word}})), qubits=[dead])


def test_a_layout_avoids_qubits_whose_gates_are_not_calibrated():
    kingston = Device.snapshot("kingston")
    circuit = kingston.transpile(
        random_circuit(4, 5, max_operands=2, seed=1, measure=True), optimization_level=1
    )
    assert all(kingston.gate(*key).error < 1 for key in as_program(circuit).gate_keys())


def test_a_gate_out_of_service(tmp_path):
    document = json.loads(as_json(tmp_path, {}).read_text())
    document["gates"][1]["parameters"].append({"name": "operational", "value": 0})
    (tmp_path / "ring.json").write_text(json.dumps(document))
    assert Device.load(tmp_path / "ring.json").coupling == [(1, 2), (2, 3), (3, 4), (4, 0)]


@pytest.mark.parametrize("write", [as_json, as_csv])
@pytest.mark.parametrize(
    "name, value, check",
    [
        ("T1", -5, lambda device: device.t1[3] == approx(115e-6)),
        ("T2", math.inf, lambda device: device.t2[3] == approx(90e-6)),
        ("prob_meas0_prep1", 1.2, lambda device: device.e0[3] == device.e1[3] == 0.02),
        ("prob_meas1_prep0", -1e-3, lambda device: device.e0[3] == device.e1[3] == 0.02),
        ("sx", 7, lambda device: device.gate("sx", [3]).error == 0.001),
        ("cz", -0.1, lambda device: (3, 4) not in device.coupling),
    ],
)
def test_one_impossible_number_counts_as_missing(tmp_path, write, name, value, check):
    path = write(tmp_path, {3: {name: value}})
    with pytest.warns(QemWarning, match=r"qubits? \[?3"):
        device = Device.load(path)
    assert check(device) and device.e1[2] == 0.03 and device.t1[2] == approx(120e-6)
    with pytest.warns(QemWarning, match=r"qubits? \[?3"):
        assert np.array_equal(Calibration.load(path).e1, device.e1)


def test_a_column_in_the_wrong_units_is_refused(tmp_path):
    per_cent = {qubit: {"prob_meas0_prep1": rate} for qubit, rate in enumerate([3, 0.8, 2.5, 4, 0.9])}
    with refuses("3 of 5", "units"):
        Device.load(as_csv(tmp_path, per_cent))


def test_a_dashboard_with_fractional_gates_and_measure_2(tmp_path):
    (tmp_path / "d.csv").write_text(
        "Qubit,Readout assignment error,RX error,CZ error,RZZ error,Gate length (ns),MEASURE error,MEASURE_2 error\n"
        "0,0.009,0.002,1:0.01,1:0.02,1:68,0.009,0.062\n1,0.01,0.003,0:0.01,0:0.02,0:68,0.01,\n"
    )
    device = Device.load(tmp_path / "d.csv", dt=4e-9)
    assert device.gate("rzz", [1, 0]) == approx((0.02, 68e-9)) and device.gate("rx", [1]).error == 0.003
    assert device.calibration.other_measurements == {"measure_2": {0: 0.062}} and device.dt == 4e-9
    with refuses("dt in seconds"):
        Device.load(tmp_path / "d.csv", dt=4)
