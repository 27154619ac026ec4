"An observation cannot change, and its fingerprint covers all of it."

import pickle
from dataclasses import FrozenInstanceError, replace

import numpy as np
import pytest
from qiskit import QuantumCircuit

from qem_nb import Calibration, Device, Observation

COUNTS = {"01": 70, "10": 20, "11": 10}
CAL = Calibration.from_rates([0.01, 0.1], [0.05, 0.2])
MANILA = Device.snapshot("manila")


def circuit(angle=0.3, unit="ns", flipped=0):
    built = QuantumCircuit(2, 2)
    built.rz(angle, 0)
    built.x(flipped)
    built.delay(40, 1, unit)
    built.measure([0, 1], [0, 1])
    return built


def test_every_part_changes_the_fingerprint():
    observations = [
        Observation(COUNTS),
        Observation(COUNTS, CAL),
        Observation({"10": 70, "01": 20, "11": 10}, CAL),
        Observation({"01": 71, "10": 20, "11": 10}, CAL),
        Observation({"001": 70, "010": 20, "011": 10}),
        Observation(COUNTS, CAL, bit_order="big"),
        Observation(COUNTS, CAL, qubits=[1, 0]),
        Observation(COUNTS, CAL, time=1),
        Observation(COUNTS, CAL, tag="other"),
        Observation(COUNTS, Calibration.from_rates([0.01, 0.1], [0.05, 0.2000001])),
        Observation(COUNTS, Calibration.from_rates([0.01, 0.1], [0.05, 0.2], shots=100)),
        Observation(COUNTS, Calibration.from_matrices(CAL.channel().matrix())),
        Observation(COUNTS, CAL, circuit=circuit()),
        Observation(COUNTS, CAL, circuit=circuit(angle=0.3000001)),
        Observation(COUNTS, CAL, circuit=circuit(unit="us")),
        Observation(COUNTS, CAL, circuit=circuit(flipped=1)),
        Observation(COUNTS, CAL, circuit=circuit(), device=MANILA),
        Observation(COUNTS, CAL, circuit=circuit(), device=MANILA.scaled(gates=2)),
        Observation(COUNTS, CAL, circuit=circuit(), device=replace(MANILA, frequency=MANILA.frequency + 1)),
    ]
    assert len({each.fingerprint for each in observations}) == len(observations)


def test_the_same_content_has_one_fingerprint_in_any_form_and_process(python):
    seen = Observation(COUNTS, CAL, circuit=circuit())
    samples = np.repeat([[1, 1], [0, 1], [1, 0]], [10, 20, 70], axis=0)
    assert seen == Observation(samples, CAL, circuit=circuit()) == pickle.loads(pickle.dumps(seen))
    printed = python(f"import qem_nb; print(qem_nb.Observation({COUNTS}, tag='a').fingerprint)")
    assert printed.strip() == Observation(COUNTS, tag="a").fingerprint


def test_it_is_frozen_and_keeps_its_own_circuit():
    mine = circuit()
    seen = Observation(COUNTS, CAL, circuit=mine)
    mine.x(0)
    assert seen.circuit == circuit()
    with pytest.raises(FrozenInstanceError):
        seen.tag = "other"
    with pytest.raises(ValueError, match="read-only"):
        seen.counts.weights[0] = 1
