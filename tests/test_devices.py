"Devices, their histories, and the noisy engine against Aer."

import warnings
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from qiskit import QuantumCircuit
from qiskit.circuit.random import random_circuit
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer import AerSimulator

from qem_nb import Calibration, Device, QemWarning, mitigate
from qem_nb.circuits.programs import as_program
from qem_nb.core.metrics import tvd
from qem_nb.hardware.backends import as_backend
from qem_nb.noise.history import IBM_DRIFT, DriftModel, History
from qem_nb.noise.placement import best_line
from qem_nb.sim.aer import noisy_circuit
from qem_nb.sim.noisy import Simulator
from qem_nb.sim.transfer import HiddenErrors
from qem_nb.studies.benchmarks.density_peers import on_aer
from qem_nb.studies.data.hardware.histories import load_history
from qem_nb.studies.data.synthetic.circuits import ghz_circuit
from qem_nb.testing import refuses

HEADER = "Qubit,T1 (us),T2 (us),Prob meas0 prep1,Prob meas1 prep0,√x (sx) error,CNOT error,Gate time (ns)\n"


def load_quietly(path):
    with warnings.catch_warnings(action="ignore", category=QemWarning):
        return Device.load(path)


def test_prob_meas0_prep1_is_e1():
    backend = as_backend("fake_manila")
    reported = backend.properties().qubit_property(2)
    for source in (
        Device.from_backend(backend),
        Device.snapshot("manila"),
        Calibration.from_backend(backend),
    ):
        assert (source.e0[2], source.e1[2]) == (
            reported["prob_meas1_prep0"][0],
            reported["prob_meas0_prep1"][0],
        )
    assert Device.from_backend(backend).fingerprint == Device.snapshot("manila").fingerprint
    assert Device.snapshot("manila").t1[2] == approx(backend.target.qubit_properties[2].t1)


def test_a_back_end_with_only_a_target():
    backend = GenericBackendV2(3, seed=0)
    device = Device.from_backend(backend)
    assert device.e0[1] == device.e1[1] == backend.target["measure"][1,].error
    assert device.gate("cx", (0, 2)) == (
        backend.target["cx"][0, 2].error,
        backend.target["cx"][0, 2].duration,
    )
    with refuses("calibrate"):
        Calibration.from_backend(AerSimulator())


def test_sherbrookes_qubit_84():
    cal = Device.snapshot("sherbrooke").calibration
    assert cal.e0[84] + cal.e1[84] >= 1 and sum(mitigate({"01": 9}, cal, qubits=[83, 85]).values()) == approx(
        1
    )
    with refuses("Qubit 84"):
        mitigate({"01": 9}, cal, qubits=[83, 84])


def test_t2_is_capped_and_gaps_are_named(tmp_path):
    (tmp_path / "d.csv").write_text(
        HEADER + "0,50,180,0.08,0.01,0.001,0_1:0.01,0_1:300\n1,,60,0.04,0.02,0.001,,"
    )
    with pytest.warns(QemWarning, match=r"t1 = 5e-05 where missing \(1 of 2\).*frequency"):
        device = Device.load(tmp_path / "d.csv")
    assert device.t2.tolist() == approx([100e-6, 60e-6]) and device.gate("cx", (0, 1)) == approx(
        (0.01, 300e-9)
    )


def test_nothing_is_routed_through_an_uncalibrated_gate(tmp_path):
    rows = [
        f"{q},50,50,0.01,0.01,0.001,{pairs},"
        for q, pairs in enumerate(["1:1;2:0.01", "0:1;2:0.01", "0:0.01;1:0.01"])
    ]
    (tmp_path / "d.csv").write_text(HEADER + "\n".join(rows))
    device, bell = load_quietly(tmp_path / "d.csv"), ghz_circuit(2)
    pairs = [
        set(on)
        for name, on in as_program(device.transpile(ghz_circuit(3), [0, 1, 2])).gate_keys()
        if name == "cx"
    ]
    assert pairs and {0, 1} not in pairs
    with refuses("cx[0, 1]", "not calibrated"):
        device.transpile(bell, [0, 1])
    with refuses("cx on qubits [0, 1]", "not calibrated"):
        Simulator(device).probabilities([Device.snapshot("manila").transpile(bell, [0, 1])])


def test_readout_error_is_counted_once():
    manila, circuit = Device.snapshot("manila"), QuantumCircuit(5, 1)
    circuit.x(2)
    circuit.measure(2, 0)
    assert Simulator(manila.scaled(gates=0)).probabilities([circuit])[0][0] == approx(manila.e1[2])
    assert Simulator(manila).probabilities([circuit])[0][0] == approx(manila.e1[2], abs=2e-3)


def random_on(device, count, width=4):
    line = best_line(device, width)
    circuits = [
        random_circuit(width, 4, max_operands=2, seed=seed).measure_all(inplace=False)
        for seed in range(count)
    ]
    return device.transpile(circuits, line[1:] + line[:1])


@pytest.mark.parametrize("name", ["manila", "quito", "yorktown", "hanoi", "sherbrooke", "torino"])
def test_the_engine_agrees_with_aer(name):
    device = Device.snapshot(name)
    circuits = random_on(device, 4)
    ours = np.array(Simulator(device).probabilities(circuits, readout=False))
    assert np.abs(ours - on_aer(circuits, as_backend(f"fake_{name}"))()).max() < 1e-7
    assert tvd(ours, Simulator().probabilities(circuits)).min() > 1e-3


def test_the_engine_agrees_with_aer_past_one_cache_block():
    device = Device.snapshot("algiers")
    circuits = random_on(device, 1, width=8)
    ours = Simulator(device).probabilities(circuits, readout=False)
    assert np.abs(ours - on_aer(circuits, as_backend("fake_algiers"))()).max() < 1e-7


def test_a_device_makes_auto_correct_gate_noise_too():
    device = Device.snapshot("belem")
    circuit, ideal = device.transpile(ghz_circuit(5), range(5)), {"00000": 1, "11111": 1}
    (counts,) = Simulator(device).sample([circuit], 100_000, np.random.default_rng(0))
    readout_only = mitigate(counts, device.calibration, circuit=circuit)
    assert tvd(mitigate(counts, device.calibration, circuit=circuit, device=device), ideal) < tvd(
        readout_only, ideal
    )
    with pytest.warns(QemWarning, match="circuit="):
        mitigate(counts, device.calibration, device=device)
    with refuses("circuit="):
        mitigate(counts, device.calibration, method="mix", device=device)


def test_hidden_errors_agree_with_aer_and_matter():
    device, hidden = Device.snapshot("lima"), HiddenErrors(over_rotation=0.04, crosstalk=0.05)
    (circuit,) = random_on(device, 1)
    program = Simulator(device, hidden).with_crosstalk(as_program(circuit))
    explicit = noisy_circuit(program, device, hidden).remove_final_measurements(inplace=False)
    explicit.save_probabilities([program.qubits().index(qubit) for qubit in program.measured])
    expected = AerSimulator(method="density_matrix").run(explicit).result().data()["probabilities"]
    assert Simulator(device, hidden).probabilities([circuit], readout=False)[0] == approx(expected, abs=1e-7)
    plain = Simulator(device).probabilities([circuit])[0]
    for change in ({"over_rotation": 0.04}, {"crosstalk": 0.05}, {"correlation": 1.0}):
        assert tvd(Simulator(device, HiddenErrors(**change)).probabilities([circuit])[0], plain) > 1e-3


def test_over_rotation_in_closed_form():
    circuit = QuantumCircuit(1, 1)
    circuit.sx(0)
    circuit.measure(0, 0)
    assert Simulator(None, HiddenErrors(0.1)).probabilities([circuit])[0][1] == approx(
        np.sin(1.1 * np.pi / 4) ** 2
    )


def test_aer_samples_the_same_device_and_takes_wide_circuits():
    device, rng = Device.snapshot("hanoi"), np.random.default_rng(0)
    simulator, (narrow,) = Simulator(device, HiddenErrors(correlation=0.5)), random_on(device, 1)
    assert (
        tvd(simulator.sample([narrow], 40_000, rng, "aer")[0], simulator.probabilities([narrow])[0]) < 0.015
    )
    wide = device.transpile(ghz_circuit(11), best_line(device, 11))
    (counts,) = simulator.sample([wide], 200, rng)
    assert 100 < counts["0" * 11] + counts["1" * 11] < 195
    with refuses("found 11", "limit is 10"):
        simulator.probabilities([wide])


def test_every_real_export_loads(data):
    paths = [path for path in data.glob("hardware/**/*.csv*") if "history.csv" not in path.name]
    paths += data.glob("hardware/yang-*/**/*properties.json.gz")
    assert len(paths) > 500
    for path in paths:
        device = load_quietly(path)
        assert (device.t2 <= 2 * device.t1).all() and 1e-5 < np.median(device.t1) < 1e-3, path
        assert 0.002 < np.nanmedian(device.e1) < 0.3, path
        assert any(len(on) == 2 for _, on in device.gates) or "kyiv_calibrations_2024-12" in path.name, path
        assert device.time or "snapshots-2021" in str(path), path


def test_real_histories_and_the_drift_fitted_to_them(data):
    histories = [load_history(name) for name in ("vigo", "ourense", "yorktown", "lima")]
    assert [len(each) for each in histories] == [58, 61, 58, 15] and not any(
        each.simulated for each in histories
    )
    assert DriftModel.fit(histories) == IBM_DRIFT
    torino = History.load(data.glob("hardware/tippeconnic-ibm-exports/calibrations/ibm_torino*"))
    assert (
        len(torino) == 21
        and str(torino[-1].time) == "2025-07-28 01:40:46+00:00"
        and torino[0].num_qubits == 133
    )
    with refuses("one device"):
        History([histories[0][0], replace(histories[0][1], name="other")])
