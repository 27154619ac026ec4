"Each SDK's real results, in memory and saved to a file. Qubit 0 errs, and the right answer differs when read backwards."

import importlib
import json
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pennylane as qml
import pytest
from hypothesis import given
from hypothesis import strategies as st
from ibm_quantum_schemas.common import CompressedTensorModel, TensorModel
from pytest import approx
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, qasm3
from qiskit.primitives import BitArray, DataBin, PrimitiveResult, SamplerPubResult
from qiskit.result import Result
from qiskit_ibm_runtime import RuntimeEncoder
from qiskit_ibm_runtime.decoders.executor.decoder import ExecutorResultDecoder
from qiskit_ibm_runtime.decoders.executor_sampler.decoder import ClientSideSamplerResultDecoder

from qem_nb import Calibration, Observation, QemError, mitigate, mitigate_many
from qem_nb.core.limits import MAX_OUTCOMES
from qem_nb.testing import refuses

CAL = Calibration.from_rates([0.1, 0], [0.2, 0])
SHOTS = np.repeat([[0, 1], [1, 1]], [900, 100], axis=0)  # column i is qubit i
A, B = SHOTS[:, :1], SHOTS[:, 1:]


def corrected(counts, **keywords):
    return approx(mitigate(counts, CAL, "inverse", **keywords).probabilities.to_dict())


def raw(counts, **keywords):
    return mitigate(counts, None, "raw", **keywords).counts.to_dict()


def raws(batch, **keywords):
    return [each.counts.to_dict() for each in mitigate_many(batch, None, "raw", **keywords)]


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}.json"
        path.write_text(content if isinstance(content, str) else json.dumps(content, cls=RuntimeEncoder))
        return path

    return save


@pytest.fixture
def sdk(monkeypatch):
    monkeypatch.setattr(sys, "path", [*sys.path, str(Path(sys.prefix, "sdks"))])
    return lambda name: pytest.importorskip(name, reason=f"needs {name}: see tests/sdks.lock")


def two_registers(names="ab"):
    "Qubit 0 is read into a, and qubit 1 into b. `names` is the order of the registers."
    registers = {name: ClassicalRegister(1, name) for name in names}
    circuit = QuantumCircuit(QuantumRegister(2), *registers.values())
    circuit.measure(0, registers["a"])
    circuit.measure(1, registers["b"])
    return circuit


def sampler_result(**registers):
    arrays = {name: BitArray.from_bool_array(shots, order="little") for name, shots in registers.items()}
    shape = next(iter(arrays.values())).shape
    return PrimitiveResult([SamplerPubResult(DataBin(**arrays, shape=shape))])


def job_result(*experiments):
    header = {"memory_slots": 2, "creg_sizes": [["a", 1], ["b", 1]]}
    results = [{"shots": 1000, "success": bool(data), "data": data, "header": header} for data in experiments]
    about = {"backend_name": "x", "backend_version": "1", "job_id": "1", "success": True}
    return Result.from_dict(about | {"results": results})


def executor_json(version, item, **more):
    schema = importlib.import_module(f"ibm_quantum_schemas.executor.version_{version}")
    tensor = CompressedTensorModel if version == "2_0" else TensorModel
    results = {name: tensor.from_numpy(np.asarray(array, bool)) for name, array in item.items()}
    data = [{"results": results, "metadata": None if version == "0_1" else {}}]
    return schema.QuantumProgramResultModel(
        data=data, metadata={"chunk_timing": []}, **more
    ).model_dump_json()


def outcome(source, keywords):
    "All that a user sees, less the file's name."
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            answer = raw(source, **keywords)
        except QemError as error:
            answer = str(error).removeprefix(f"{source}: ") if isinstance(source, Path) else str(error)
    return answer, [str(each.message) for each in caught]


KEYWORDS = [
    {},
    {"register": "a"},
    {"register": "b", "bit_order": "big"},
    {"register": ["b", "a"]},
    {"register": "c"},
    {"bit_order": "big"},
    {"experiment": 0},
    {"experiment": 1},
    {"num_bits": 2, "shots": 1000},
    {"num_bits": 3},
    {"shots": 999},
    {"qubits": [4]},
    {"circuit": two_registers()},
    {"circuit": two_registers("ba")},
    {"circuit": two_registers(), "register": "a"},
]


def assert_alike(source, *others):
    for keywords in KEYWORDS:
        for other in others:
            assert outcome(other, keywords) == outcome(source, keywords), keywords


def assert_two_registers(source):
    assert corrected(source, circuit=two_registers()) == {"10": 1}
    assert (
        raw(source, register="a")
        == raw(source, register="a", circuit=two_registers())
        == {"0": 900, "1": 100}
    )
    assert raw(source, register=["b", "a"]) == {"01": 900, "11": 100}
    with refuses("Unknown register 'c'"):
        raw(source, register="c")


def test_a_qiskit_job_result(saved):
    result = job_result({"counts": {"0x2": 900, "0x3": 100}})
    assert_two_registers(result)
    assert_two_registers(result.get_counts())
    assert corrected(result) == {"10": 1} and corrected(result, bit_order="big") == {"01": 1}
    assert_alike(result, result.to_dict(), saved(result.to_dict()), saved(result))


def test_a_failed_experiment_spoils_only_itself():
    result = job_result({}, {"memory": ["0x2", "0x2", "0x3"]})
    assert raw(result, experiment=1) == {"10": 2, "11": 1}
    with refuses("experiment 0", "found none"):
        raws(result)


def test_a_sampler_result_with_two_registers(saved):
    result = sampler_result(a=A, b=B)
    assert_two_registers(result)
    assert corrected(result, circuit=two_registers("ba")) == {"01": 1}
    listed = {
        name: {"samples": [hex(bit) for bit in shots[:, 0]], "num_bits": 1}
        for name, shots in [("a", A), ("b", B)]
    }
    others = [result[0], result[0].data, [result[0]], {"results": [{"data": listed}]}]
    assert_alike(result, saved(result), *others, *map(saved, others))
    with refuses("register=", "circuit"):
        raw(result)
    with refuses("['a', 'b']", "['a', 'c']"):
        raw(sampler_result(a=A, c=B), circuit=two_registers())


@given(st.lists(st.integers(1, 10), min_size=1, max_size=3), st.integers(0, 2**32))
def test_joined_registers_are_qiskits_own_join(sizes, seed):
    rng = np.random.default_rng(seed)
    circuit = QuantumCircuit(
        QuantumRegister(sum(sizes)), *(ClassicalRegister(size, f"r{i}") for i, size in enumerate(sizes))
    )
    circuit.measure(rng.permutation(sum(sizes)).tolist(), range(sum(sizes)))
    result = sampler_result(
        **{each.name: rng.random((2, 3, 5, len(each))) < 0.5 for each in circuit.cregs[::-1]}
    )
    joined = result[0].join_data([each.name for each in circuit.cregs])
    assert raws(result, circuit=circuit) == [joined.get_counts(point) for point in np.ndindex(2, 3)]


def test_register_where_the_counts_name_none():
    joined = {"1 0": 900, "1 1": 100}
    assert raw(joined, register="a", circuit=two_registers()) == {"0": 900, "1": 100}
    assert raw({"0": 9}, register="a", circuit=two_registers()) == {"0": 9}
    with refuses("register 'a'", "circuit"):
        raw(joined, register="a")
    with refuses("name no registers"):
        corrected(SHOTS, register="meas")


@pytest.mark.parametrize("version", ["0_1", "0_2", "1_0", "1_1", "2_0"])
def test_an_executor_result(saved, version):
    text = executor_json(version, {"a": A, "b": B})
    result = ExecutorResultDecoder.decode(text)
    assert_two_registers(saved(text))
    assert_alike(result, saved(text), json.loads(text), result[0], saved(dict(result[0])))
    sweep = np.random.default_rng(0).random((2, 3, 5, 11)) < 0.5
    expected = BitArray.from_bool_array(sweep, order="little")
    assert raws(saved(executor_json(version, {"c": sweep}))) == [
        expected.get_counts(point) for point in np.ndindex(2, 3)
    ]


def test_an_executor_result_that_holds_no_plain_counts(saved):
    with refuses("estimator_v2"):
        raw(saved(executor_json("2_0", {"c": SHOTS}, semantic_role="estimator_v2")))
    with refuses("pauli_signs"):
        raw(saved(executor_json("2_0", {"c": SHOTS, "pauli_signs": [[1]]})))
    with refuses("'v3.0'"):
        raw(saved(executor_json("2_0", {"c": SHOTS}).replace("v2.0", "v3.0")))


def twirled_job(sweep=()):
    "State 1 with e0 = 0.01 and e1 = 0.09, flipped in one of two randomisations."
    read = np.stack([np.arange(100) >= 9, np.arange(100) < 1]).reshape(2, *[1] * len(sweep), 100, 1)
    flips = np.array([0, 1]).reshape(2, *[1] * len(sweep), 1, 1)
    return {"c": np.broadcast_to(read, (2, *sweep, 100, 1)), "measurement_flips.c": flips}


def test_twirled_shots_are_unflipped_and_meet_both_rates(saved):
    cal = Calibration.from_rates([0.01], [0.09])
    options = {"twirling": {"enable_measure": True}}
    about = {"version": "v0.1", "twirling": True, "meas_type": "classified", "shots": 100, "options": options}
    text = executor_json(
        "2_0", twirled_job([3]), passthrough_data={"post_processor": about}, semantic_role="sampler_v2"
    )
    decoded = ClientSideSamplerResultDecoder.decode(ExecutorResultDecoder.decode(text))
    for source, points in [(saved(text), 3), (decoded, 3), (saved(executor_json("2_0", twirled_job())), 1)]:
        results = mitigate_many(source, cal, "inverse")
        assert [each.counts for each in results] == [{"0": 10, "1": 190}] * points
        assert [each.expectation("Z").value for each in results] == approx([-1] * points)
    with refuses("does not say whether its measurements"):
        mitigate_many(decoded[0], cal, "inverse")
    assert mitigate_many(decoded[0], Calibration.from_rates([0.05], [0.05]), "inverse")[0]["1"] == approx(1)
    always_flipped = {name: array[1].astype(bool) for name, array in twirled_job().items()}
    assert mitigate(always_flipped, cal, "inverse").expectation("Z").value == approx(-1)
    unnamed_axes = {name: np.stack([array.astype(bool)] * 3, axis=1) for name, array in twirled_job().items()}
    with refuses("which of its axes"):
        mitigate_many(unnamed_axes, cal)
    points = [{name: array[:, k] for name, array in unnamed_axes.items()} for k in range(3)]
    assert [each.expectation("Z").value for each in mitigate_many(points, cal)] == approx([-1] * 3)


def test_a_list_of_shots(saved, tmp_path):
    memory = ["10"] * 900 + ["11"] * 100
    for form in (
        memory,
        tuple(memory),
        np.array(memory),
        pd.Series(memory),
        pd.Series(memory).value_counts(),
        [f"{a} {b}" for a, b in memory],
        {"memory": memory},
    ):
        assert corrected(form) == {"10": 1}
    assert corrected([hex(int(each, 2)) for each in memory], num_bits=2) == {"10": 1}
    assert raws([memory, ["01"]]) == [{"10": 900, "11": 100}, {"01": 1}] and raws(memory) == raws(SHOTS)
    np.save(tmp_path / "shots.npy", SHOTS)
    assert_alike(memory, saved(memory))
    assert_alike(SHOTS, saved(SHOTS.tolist()), saved(SHOTS), tmp_path / "shots.npy")


def test_pytket(saved):
    from pytket import Bit
    from pytket.backends.backendresult import BackendResult
    from pytket.utils import OutcomeArray

    bits = [Bit("b", 0), Bit("a", 0)]  # stored in another order than the one that pytket reports
    by_shot = BackendResult(c_bits=bits, shots=OutcomeArray.from_readouts(SHOTS[:, ::-1]))
    by_count = BackendResult(c_bits=bits, counts=OutcomeArray.from_readouts(SHOTS[:, ::-1]).counts())
    counts = by_shot.get_counts()
    assert counts == {(0, 1): 900, (1, 1): 100}
    for source in (by_shot, counts, by_shot.get_shots(), saved({str(key): n for key, n in counts.items()})):
        assert corrected(source, bit_order="big") == {"01": 1} and corrected(source) == {"10": 1}
    assert_two_registers(by_shot)
    assert corrected(by_shot, circuit=two_registers("ba")) == {"01": 1}
    assert_alike(by_shot, by_count, saved(by_shot.to_dict()), saved(by_count.to_dict()))
    wide = BackendResult(shots=OutcomeArray.from_readouts(np.random.default_rng(0).integers(2, size=(9, 12))))
    assert raw(saved(wide.to_dict())) == raw(wide.get_counts())
    with refuses("tuple of 0 and 1", "(0, 2)"):
        raw({(0, 1): 1, (0, 2): 1})


def test_cirq(saved, sdk):
    cirq = sdk("cirq")
    result = cirq.ResultDict(measurements={"m": SHOTS})
    assert corrected(result, bit_order="big") == {"01": 1}
    assert corrected(result.histogram(key="m"), num_bits=2, bit_order="big") == {"01": 1}
    two_keys = cirq.ResultDict(measurements={"a": A, "b": B})
    assert_two_registers(two_keys)
    assert_alike(two_keys, saved(cirq.to_json(two_keys)), two_keys.measurements)

    q, sympy = cirq.LineQubit.range(3), sdk("sympy")
    circuit = cirq.Circuit(cirq.X(q[2]) ** sympy.Symbol("t"), cirq.measure(q[2], q[0], q[1], key="m"))
    sweep = cirq.Simulator().run_sweep(circuit, cirq.Points("t", [0, 1]), repetitions=3)
    assert (
        raws(sweep, bit_order="big")
        == raws(saved(cirq.to_json(sweep)), bit_order="big")
        == [{"000": 3}, {"100": 3}]
    )
    twice = cirq.Circuit(cirq.measure(*q[:2], key="m"), cirq.X(q[0]), cirq.measure(*q[:2], key="m"))
    assert raw(cirq.Simulator().run(twice), bit_order="big") == {"0010": 1}
    qpu = sdk("cirq_ionq").QPUResult({0b01: 900, 0b11: 100}, 2, {"m": [0, 1]})
    assert corrected(qpu, bit_order="big") == {"01": 1}


@pytest.mark.parametrize(
    "readings", [{"measurements": SHOTS.tolist()}, {"measurementProbabilities": {"01": 0.9, "11": 0.1}}]
)
def test_braket(saved, sdk, readings):
    schemas = sdk("braket.task_result")
    action = sdk("braket.ir.openqasm").Program(source="")
    text = schemas.GateModelTaskResult(
        **readings,
        measuredQubits=[1, 0],
        taskMetadata=schemas.TaskMetadata(id="1", shots=1000, deviceId="x"),
        additionalMetadata=schemas.AdditionalMetadata(action=action),
    ).json()
    result = sdk("braket.tasks").GateModelQuantumTaskResult.from_string(text)
    assert_alike(result, saved(text), [result])
    swapped = Calibration.from_rates([0, 0.1], [0, 0.2])
    assert dict(mitigate(result, swapped, "inverse", bit_order="big")) == approx({"01": 1})
    with refuses("[1, 0]", "qubits="):
        Calibration.from_counts(result, result)
    assert Observation(result).qubits == (1, 0) and corrected(result, qubits=[0, 1]) == {"10": 1}


def test_a_braket_program_set(saved, sdk):
    schemas, program = sdk("braket.task_result"), sdk("braket.ir.openqasm").Program(source="")
    executables = [
        schemas.ProgramSetExecutableResult(inputsIndex=0, measurements=[[1, 0]] * 4, measuredQubits=[0, 1]),
        schemas.ProgramSetExecutableResult(
            inputsIndex=1, measurementProbabilities={"01": 1}, measuredQubits=[0, 1]
        ),
    ]
    about = schemas.AdditionalMetadata(action=program)
    document = schemas.ProgramSetTaskResult(
        programResults=[
            schemas.ProgramResult(executableResults=executables, source=program, additionalMetadata=about)
        ],
        taskMetadata=schemas.ProgramSetTaskMetadata(
            id="1",
            deviceId="x",
            requestedShots=8,
            successfulShots=8,
            totalFailedExecutables=0,
            programMetadata=[{"executables": [{}, {}]}],
        ),
    )
    result = sdk("braket.tasks").ProgramSetQuantumTaskResult.from_object(document)
    assert (
        raws(result, bit_order="big")
        == raws(saved(document.json()), bit_order="big")
        == [{"10": 4}, {"01": 4}]
    )


def test_ionq_decimal_keys(saved):
    first = {"0": 0.9, "1": 0.1}
    for source in (first, saved(first)):
        assert corrected(source, num_bits=2, shots=1000) == {"00": 1}
    assert corrected({"0": 900, "1": 100}, num_bits=2) == {"00": 1}
    jobs = {"617a1f8b": first, "a06df3f3": {"2": 1}}
    assert raws(saved(jobs), num_bits=2, shots=10) == [{"00": 9, "01": 1}, {"10": 10}]
    with refuses("decimal"):
        raw({"1": 0.5, "10": 0.5}, num_bits=4, shots=2)
    assert raw({1: 0.5, 10: 0.5}, num_bits=4, shots=2) == {"0001": 1, "1010": 1}
    with refuses("2 bits", "num_bits="):  # more likely one register's counts
        raw({"0": 900, "1": 100}, circuit=two_registers())
    with refuses("4 bits", "'10'"):
        raw({"10": 0.5, "11": 0.5}, num_bits=4, shots=2)


def test_ionq_registers(saved):
    counts = {"output_all": {"01": 900, "11": 100}, "a": {"0": 900, "1": 100}, "b": {"1": 1000}}
    shares = {name: {key: n / 1000 for key, n in each.items()} for name, each in counts.items()}
    listed = {"shots": [{"registers": {"output_all": [a, b], "a": [a], "b": [b]}} for a, b in SHOTS.tolist()]}
    for document in ({"histogram": {"registers": counts}}, {"probabilities": {"registers": shares}}, listed):
        assert corrected(document, shots=1000) == {"10": 1}
        assert corrected(saved(document), shots=1000, bit_order="big") == {"01": 1}
        assert raw(document, shots=1000, register="b") == {"1": 1000}
    with refuses("cannot be joined"):
        raw({"histogram": {"registers": counts}}, register=["a", "b"])


def measured(measurement, shots=1000, angle=np.pi / 3, **options):
    @qml.set_shots(shots)
    @qml.qnode(qml.device("default.qubit", wires=2, seed=0), **options)
    def circuit(angle):
        qml.RY(angle, 0)
        qml.X(1)
        return measurement()

    return circuit(angle)


def test_what_pennylane_measurements_return(saved):
    samples, *others = measured(
        lambda: (qml.sample(), qml.counts(), qml.counts(all_outcomes=True), qml.probs())
    )
    ones = int(samples[:, 0].sum())
    for each in (samples, *others):
        assert raw(each, shots=1000, bit_order="big") == approx({"01": 1000 - ones, "11": ones})
    on_one_wire = measured(
        lambda: (qml.sample(wires=0), qml.sample(qml.Z(0)), qml.counts(qml.Z(0)), qml.counts(wires=0))
    )
    for each in (
        *on_one_wire,
        on_one_wire[0].ravel(),
        saved(on_one_wire[1].tolist()),
        saved({float(key): int(n) for key, n in on_one_wire[2].items()}),
    ):
        assert set(raw(each)) == {"0", "1"} and 200 < raw(each)["1"] < 300  # a quarter of the shots
    assert raw(measured(lambda: qml.counts(qml.Z(1)))) == {"1": 1000}
    with refuses("2 bits", "counts of 1"):
        raw(measured(lambda: qml.counts(qml.Z(0) @ qml.Z(1))), num_bits=2)
    all_plus = measured(lambda: qml.sample(qml.Z(0)), angle=0.0)
    with refuses("eigenvalue"):
        raw(all_plus)
    assert raw((all_plus < 0).astype(int)) == {"0": 1000}
    with refuses("eigenvalue"):
        raw({1.0: 1000})
    with refuses("MitigatedQNode"):
        raw(measured(lambda: qml.expval(qml.Z(0))))


def test_pennylane_mid_circuit_measurements():
    def both():
        outcome = qml.measure(0)
        return qml.sample(outcome), qml.counts(outcome)

    samples, counts = measured(both, shots=20, mcm_method="one-shot")
    assert raw(samples) == raw(counts) == {"0": 20 - samples.sum(), "1": samples.sum()}


def test_pennylane_batches():
    import torch

    for measurement in (qml.sample, qml.counts):
        assert raws(measured(measurement, (2, 3), 0.0), bit_order="big") == [{"01": 2}, {"01": 3}]
        assert raws(measured(measurement, (2, 2), 0.0), bit_order="big") == [{"01": 2}] * 2
    for measurement in (qml.sample, qml.counts, qml.probs):
        for angles in (np.array([0, np.pi]), torch.tensor([0, np.pi], dtype=torch.float64)):
            assert raws(measured(measurement, 4, angles), shots=4, bit_order="big") == [{"01": 4}, {"11": 4}]
    with refuses("found 2", "mitigate_many"):
        raw(measured(lambda: (qml.sample(), qml.counts())))


def test_mthrees_mapping_from_bit_to_qubit():
    from mthree.utils import final_measurement_mapping

    cal, counts = Calibration.from_rates([0.1, 0], [0.2, 0], qubits=[7, 1]), {"10": 900, "11": 100}
    circuit = QuantumCircuit(8, 2)
    circuit.measure([1, 7], [1, 0])
    for qubits in ({0: 7, 1: 1}, {1: 1, 0: 7}, final_measurement_mapping(circuit)):
        assert dict(mitigate(counts, cal, "inverse", qubits=qubits)) == approx({"10": 1})
    first, second = mitigate_many([counts] * 2, cal, "inverse", qubits=[{0: 7, 1: 1}, {1: 7, 0: 1}])
    assert dict(first) == approx({"10": 1}) and second == mitigate(counts, cal, "inverse", qubits=[1, 7])
    assert Observation({"100": 1}, cal, qubits={0: 7, 2: 1}).qubits == (7, -1, 1)
    assert Calibration.from_counts({"00": 1}, {"11": 1}, qubits={1: 1, 0: 7}).qubits == (7, 1)
    with refuses("8 bits"):  # from qubit to bit, the wrong way round
        mitigate(counts, cal, qubits={7: 0, 1: 1})


def test_a_sample_array_past_the_limit_on_outcomes():
    numbers = np.arange(MAX_OUTCOMES + 1, dtype="<u4")
    samples = np.unpackbits(numbers.view(np.uint8).reshape(-1, 4), axis=1, bitorder="little")[:, :21]
    with refuses("outcomes", "1,048,577", "1,048,576"):
        raw(samples)


def test_a_series_goes_by_its_index_and_not_its_order():
    counts = {"10": 800, "11": 100, "01": 60, "00": 40}
    shots = [key for key, n in counts.items() for _ in range(n)]
    numbers = pd.Series([int(key, 2) for key in shots])
    table = pd.DataFrame([[int(key[1]), int(key[0])] for key in shots])
    for keywords in ({}, {"shots": 1000}):
        assert raw(numbers.value_counts(), num_bits=2, **keywords) == counts
        assert raw(table.value_counts(), **keywords) == counts
    assert raw(numbers.value_counts(normalize=True), num_bits=2, shots=1000) == approx(counts)
    assert raw(pd.Series([0.04, 0.06, 0.8, 0.1]), shots=1000) == approx(counts)
    assert raw(table[table[1] == 0][0]) == {"0": 40, "1": 60}  # chosen rows keep their numbers
    with refuses("each outcome once"):
        raw(pd.Series([5, 7], index=["10", "10"]))


@pytest.mark.parametrize("ones", [0, 1, 2, 1024])
@pytest.mark.parametrize("shots", [None, 1024])
def test_1024_shots_of_one_qubit_are_no_probability_vector(ones, shots):
    samples = (np.arange(1024) < ones).astype(int)
    assert mitigate(samples, None, "raw", qubits=[3], shots=shots)["1"] == ones / 1024


def test_a_batch_of_one_certain_outcome_is_not_one_shot():
    batch = np.array([[0, 0, 1.0, 0]])
    with refuses("mitigate_many"):
        raw(batch, shots=1000)
    assert raws(batch, shots=1000) == [{"10": 1000}]


@pytest.mark.parametrize("name", ["Meas", "z"])
def test_registers_that_openqasm_renames(name):
    circuit = QuantumCircuit(QuantumRegister(2), ClassicalRegister(1, name), ClassicalRegister(1, "b"))
    circuit.measure([0, 1], [0, 1])
    data = DataBin(b=BitArray.from_bool_array(B), **{name: BitArray.from_bool_array(A)})
    assert corrected(data, circuit=qasm3.dumps(circuit)) == {"10": 1}


@pytest.mark.parametrize("full, has_flips", [(False, True), (True, True), (False, False), (True, False)])
def test_the_error_bar_of_a_twirled_job_counts_its_few_randomisations(full, has_flips):
    rng, e0, e1 = np.random.default_rng(0), np.array([0.01, 0.12]), np.array([0.2, 0.02])
    cal = Calibration.from_rates(e0, e1)
    cal = Calibration.from_matrices(cal.channel().matrix()) if full else cal
    estimates = []
    for _ in range(150):
        flips = rng.random((64, 1, 2)) < 0.5
        held = flips ^ [True, False]
        read = held ^ (rng.random((64, 100, 2)) < np.where(held, e1, e0))
        unflipped = BitArray.from_bool_array((read ^ flips).reshape(-1, 2), order="little")
        pub = SamplerPubResult(DataBin(c=unflipped), {"num_randomizations": 64})
        of_sampler = PrimitiveResult([pub], {"options": {"twirling": {"enable_measure": True}}})
        job = mitigate({"c": read, "measurement_flips.c": flips} if has_flips else of_sampler, cal, "inverse")
        estimates.append(job.expectation({"IZ": 1, "ZI": 2, "ZZ": 0.5}))
    values = [each.value for each in estimates]
    assert np.mean(values) == approx(0.5, abs=0.015)
    assert np.mean([each.stderr for each in estimates]) == approx(np.std(values), rel=0.15)
