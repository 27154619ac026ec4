"Each set of records, downloaded from a local server of tiny files that are shaped as upstream's are."

import base64
import gzip
import hashlib
import io
import json
import pickle
import sys
import types
import zlib
from zipfile import ZipFile

import networkx as nx
import numpy as np
import pytest
from pytest import approx
from qiskit import QuantumCircuit, qasm2
from qiskit.primitives import BitArray, DataBin, PrimitiveResult, SamplerPubResult
from qiskit_ibm_runtime import RuntimeEncoder

from qem_nb.core.bits import all_outcomes
from qem_nb.io.device_files import read_device
from qem_nb.sim.noisy import Simulator
from qem_nb.studies.data import sources
from qem_nb.studies.data.hardware.means import load_means, read_means
from qem_nb.studies.data.hardware.runs import read_runs
from qem_nb.testing import refuses

EXPORT = "Qubit,T1 (us),Prob meas0 prep1,Prob meas1 prep0,CZ error,Gate length (ns)\n" + "".join(
    f"{qubit},50,{qubit / 100},{qubit / 1000},{qubit ^ 1}:0.003,{qubit ^ 1}:68\n" for qubit in range(20)
)


@pytest.fixture
def publish(server, tmp_path, monkeypatch):
    "Serves a set's files, by path, and gives its source. `elsewhere` are the files of a second repository."
    folder, address = server
    listing = tmp_path / "listing.tsv"
    monkeypatch.setattr(sources, "bundled", lambda name: listing)
    monkeypatch.delenv("QEM_DATA", raising=False)
    monkeypatch.setenv("QEM_CACHE", str(tmp_path / "cache"))

    def run(name, files, elsewhere=None):
        lines = []
        for repository, label, contents in (("main", [], files), ("second", ["other"], elsewhere or {})):
            for path, content in contents.items():
                raw = content.encode() if isinstance(content, str) else content
                (folder / repository / path).parent.mkdir(parents=True, exist_ok=True)
                (folder / repository / path).write_bytes(raw)
                lines.append("\t".join(["records.jsonl.gz", path, hashlib.sha256(raw).hexdigest(), *label]))
        listing.write_text("\n".join(lines))
        others = {"other": f"{address}/second"}
        return sources.Source(name, name, "", repository=f"{address}/main", other_repositories=others)

    return run


def records_of(source):
    with gzip.open(source.fetch() / "records.jsonl.gz") as lines:
        return {record["name"]: record for record in map(json.loads, lines)}


def zipped(files):
    buffer = io.BytesIO()
    with ZipFile(buffer, "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def npy(value):
    buffer = io.BytesIO()
    np.save(buffer, value)
    return buffer.getvalue()


def tilted(name="circuit-1"):
    "Bit 0, which is qubit 4, reads 1 three times in four. Bits 1 and 2 read 0."
    circuit = QuantumCircuit(20, 3, name=name)
    circuit.rx(2 * np.pi / 3, 4)
    circuit.measure([4, 1, 2], [0, 1, 2])
    return circuit


def weaving_job(setting, e1):
    rates = [{"name": "prob_meas1_prep0", "value": 0.01}, {"name": "prob_meas0_prep1", "value": e1}]
    report = {
        "backend_name": "ibm_cairo",
        "last_update_date": {"__type__": "datetime", "__value__": "2022-11-08T20:09:57+00:00"},
        "qubits": [rates] * 5,
    }
    hamiltonian = {
        "data": {"__value__": {"data": ["IYX"]}},
        "coeffs": {"__value__": base64.b64encode(zlib.compress(npy([0.4 + 0j]))).decode()},
    }
    runs = {
        "RAW": [{"000": 0.29, "001": 0.71}],
        "MEM": [{}],
        "circuits": [tilted()],
        "n_shots_by_circuit": [100],
    }
    job = {
        "gate_errors": report,
        "observable": {"__value__": {"primitive": {"__value__": hamiltonian}}},
        "results": {"experiment_data": {setting: runs}},
    }
    return json.dumps(job, cls=RuntimeEncoder)


def test_weaving_gives_each_job_its_own_report(publish):
    jobs = {"RAW": weaving_job("0", e1=0.02), "ZNE": weaving_job("3", e1=0.05)}
    source = publish("weaving-hcl-vqe-zne", {"ibm_cairo_QEM.json": json.dumps(jobs)})
    raw, scaled = records_of(source).values()
    assert (raw["name"], raw["family"], raw["scale_factor"]) == ("ibm_cairo_lam0_IYX", "vqe", 1)
    assert (scaled["name"], scaled["family"], scaled["scale_factor"]) == ("ibm_cairo_lam3_IYX", "vqe-zne", 6)
    assert raw["counts"] == {"000": 29, "001": 71} and raw["qubits"] == [4, 1, 2]
    assert raw["ideal"] == {"000": 0.25, "001": 0.75} and raw["ideal_expectations"] == {"IZZ": -0.5}
    assert (raw["date"], raw["coefficient"], raw["group"]) == ("2022-11-08", 0.4, scaled["group"])
    assert qasm2.loads(raw["qasm"]) == tilted()
    assert (raw["e1"], scaled["e1"]) == ([0.02] * 3, [0.05] * 3)
    assert read_device(source.fetch() / scaled["properties"]).readout_rates(4) == (0.01, 0.05)


def test_perrin_sums_the_twirls_and_reads_the_joint_calibration(publish):
    joint = [{f"{state:03b}": 10} for state in range(8)]
    joint[0b000] = {"000": 8, "100": 2}
    joint[0b001] = {"001": 6, "000": 4}
    folder = "data/XYZ/T=0.6"
    tail = "g=0.5_dt=0.2_backend=ibm_lagos"
    files = {f"{folder}/trotter_{tail}.qasm": qasm2.dumps(tilted())}
    for twirling, shots in (("standard", 5), ("crosstalk", 7)):
        launch = f"{twirling}_twirl_{tail}"
        twirls = json.dumps([{"001": shots, "000": 1}, {"001": 2}])
        files[f"{folder}/raw_results_trotter_run={launch}.json"] = json.dumps({"001": shots})
        files[f"{folder}/randomized_compiling/data/results_trotter_{launch}_0.json"] = twirls
        files[f"{folder}/measurement_{launch}.json"] = json.dumps([{"0": 10}, {"1": 10}, *joint])
    records = records_of(publish("perrin-bcs-trotter", files))
    assert [(name, record["counts"]) for name, record in records.items()] == [
        ("ibm_lagos_XYZ_step3_standard_raw", {"001": 5}),
        ("ibm_lagos_XYZ_step3_standard_twirled", {"001": 7, "000": 1}),
        ("ibm_lagos_XYZ_step3_crosstalk_raw", {"001": 7}),
        ("ibm_lagos_XYZ_step3_crosstalk_twirled", {"001": 9, "000": 1}),
    ]
    record = records["ibm_lagos_XYZ_step3_standard_twirled"]
    assert (record["e0"], record["e1"], record["qubits"]) == ([0, 0, 0.05], [0.1, 0, 0], [4, 1, 2])
    assert record["ideal"] == {"000": 0.25, "001": 0.75} and record["properties"] is None


def sampler_job(job, created, circuits):
    info = {
        "id": job,
        "backend": "ibm_kingston",
        "created": created,
        "params": {"pubs": [[c] for c in circuits]},
    }
    shots = [BitArray.from_counts({"001": 3 + index, "110": 1}) for index in range(len(circuits))]
    result = PrimitiveResult([SamplerPubResult(DataBin(c=each)) for each in shots])
    return {
        f"job-{job}-info.json": json.dumps(info, cls=RuntimeEncoder),
        f"job-{job}-result.json": json.dumps(result, cls=RuntimeEncoder),
    }


def test_prometheus_borrows_ideals_and_recent_reports(publish):
    reused = tilted("QAOA_3__TKET")
    reused.x(4)
    wide = QuantumCircuit(20)
    wide.h(range(17))
    wide = tilted().compose(wide, front=True)
    source = publish(
        "prometheus-heron",
        {"august.zip": zipped(sampler_job("a", "2026-08-17T09:00:00Z", [reused, tilted("QAOA_3__SABRE_O3")]))}
        | sampler_job("b", "2026-06-13T09:00:00Z", [wide, tilted()]),
        {"data/ibm_kingston_calibrations_2026-06-11T06_33_42Z.csv": EXPORT},
    )
    records = records_of(source)
    assert list(records) == ["a_0_QAOA_3__TKET", "a_1_QAOA_3__SABRE_O3", "b_1_circuit-1"]
    tket, sabre, june = records.values()
    assert tket["ideal"] == {"000": 0.25, "001": 0.75} and tket["ideal_from"] == sabre["name"]
    assert (tket["family"], tket["group"], tket["e0"]) == ("qaoa", "a_QAOA_3", None)
    assert (tket["counts"], sabre["counts"]) == ({"001": 3, "110": 1}, {"001": 4, "110": 1})
    assert (june["e0"], june["e1"]) == ([0.004, 0.001, 0.002], [0.04, 0.01, 0.02])
    device = read_device(source.fetch() / june["properties"])
    assert device.time.isoformat() == "2026-06-11T06:00:00+00:00" and june["calibration_age_hours"] == 51
    assert device.qubits[4]["t1"] == approx(50e-6) and device.gates["cz", (4, 5)] == approx((0.003, 68e-9))


def qaoa_run(graph, **layout):
    "Four copies of a five-node graph, whose first edge has twice the weight of the others."
    nx.set_edge_attributes(graph, np.float64(1), "weight")
    graph[0][1]["weight"] = np.float64(2)
    samples = {"10000" + "11000" + "11100" + "11110": 3, "10000" + "00000" + "00000" + "00000": 1}
    depths = dict.fromkeys((3, 4, 5, 6, 7, 10, 20), samples)
    return npy({"G": graph, "id": "csgy8k2xmqj0008ac400", "samples": {0.6: depths}, **layout})


def test_lrqaoa_splits_the_copies_and_rebuilds_the_circuits(publish):
    files = {
        "Data/ibm_brisbane/5_1D.npy": qaoa_run(
            nx.path_graph(5), GT=nx.path_graph([*range(10, 20), *range(10)])
        ),
        "Data/ibm_fez/5_FC.npy": qaoa_run(nx.complete_graph(5), total_qubits_used=list(range(20))),
    }
    exports = zipped({"old/ibm_brisbane_calibrations_2024-06-06T21_50_07Z.csv": EXPORT, "notes.csv": ""})
    source = publish("lrqaoa-ibm", files, {"exports.zip": exports})
    records = records_of(source)
    assert list(records)[:4] == [f"ibm_brisbane_5_1D_{end}" for end in ("p3_s0", "p3_s1", "p3_s3", "p6_s0")]
    assert len(records) == 4 * 3 + 3 * 3

    chain = records["ibm_brisbane_5_1D_p3_s1"]
    assert chain["counts"] == {"00011": 3, "00000": 1} and chain["qubits"] == [15, 16, 17, 18, 19]
    assert (chain["date"], chain["e1"]) == ("2024-06-06", [0.15, 0.16, 0.17, 0.18, 0.19])
    assert (
        "cx q[0],q[1];\nrz(0.4) q[1];" in chain["logical_qasm"] and "rx(-1.2) q[0]" in chain["logical_qasm"]
    )
    complete = records["ibm_fez_5_FC_p5_s0"]
    assert complete["counts"] == {"00001": 4} and complete["qubits"] == [19, 18, 17, 16, 15]
    assert (complete["family"], complete["properties"]) == ("qaoa-complete", None)
    for record in (chain, complete):
        agree = sum(p for bits, p in record["ideal"].items() if bits[-1] == bits[-2])
        assert record["ideal_expectations"]["IIIZZ"] == approx(2 * agree - 1, abs=1e-5)
        assert agree < 0.4  # the heaviest edge is usually cut

    runs = {run.name: run.example.observation for run in read_runs(source.fetch())}
    assert runs[chain["name"]].program.two_qubit_steps()[0, 1:].tolist() == [15, 16]
    assert runs[complete["name"]].program.two_qubit_steps()[0, 1:].tolist() == [15, 16]


def test_a_saved_array_is_checked_and_cannot_call_anything(publish, server, tmp_path):
    class Creates:
        def __reduce__(self):
            return open, (str(tmp_path / "created"), "w")

    source = publish("lrqaoa-ibm", {"ibm_fez/5_FC.npy": npy({"G": Creates()})})
    with refuses("io.open"):
        source.fetch()
    (server[0] / "main/ibm_fez/5_FC.npy").write_bytes(b"changed")
    with refuses("SHA256"):
        source.fetch()
    assert not (tmp_path / "created").exists() and source.status() == "not fetched"


def pickled_object(name, slots=None, **attributes):
    "An object that is pickled as a class of Qiskit's would be: with its `slots`, or else its attributes."
    kind = vars(OLD_QISKIT).setdefault(name, type(name, (), {"__module__": OLD_QISKIT.__name__}))
    made = kind()
    vars(made).update(attributes)
    if slots:
        kind.__getstate__ = lambda self: (None, self.slots)
        made.slots = slots
    return made


OLD_QISKIT = types.ModuleType("old_qiskit")


def test_liao_rebuilds_each_circuit_beside_its_own_values(publish, monkeypatch):
    monkeypatch.setitem(sys.modules, OLD_QISKIT.__name__, OLD_QISKIT)

    def step(name, qubits, angles=(), bits=()):
        operation = pickled_object("RZGate", _name=name, _params=list(angles))
        wires = {
            key: [pickled_object("Qubit", {"_index": index}) for index in indices]
            for key, indices in {"qubits": qubits, "clbits": bits}.items()
        }
        return pickled_object("CircuitInstruction", {"operation": operation} | wires)

    def batch(angle, index):
        steps = [step("sx", [1]), step("rz", [1], [angle]), step("cx", [1, 0]), step("barrier", range(5))]
        steps += [step("measure", [qubit], bits=[bit]) for bit, qubit in enumerate([1, 0, 3, 2])]
        circuit = pickled_object("QuantumCircuit", _data=steps)
        return pickle.dumps({"circuit_batch": [circuit], "index_order_batch": [index]})

    z = np.array([[0.1, 0.2, 0.3, 0.4], [-0.1, -0.2, -0.3, -0.4]])
    results = {"noisy": z.tolist(), "ideal": (2 * z).tolist(), "zne_mitigated": list(1.5 * z)}
    files = {
        "results.pk": pickle.dumps(results, 4),
        "0.pk": batch(0.25, 7),
        "1.pk": batch(np.float64(-1.5), 3),
    }
    first, second = read_means(publish("liao-ml-qem", files).fetch())
    assert first.program.measured == (1, 0, 3, 2) and second.program.angles.tolist() == [0, -1.5, 0]
    assert np.allclose([second.measured, second.extrapolated, second.ideal], np.outer([1, 1.5, 2], z[1]))


def test_liaos_ideals_are_those_of_the_circuits(data):
    runs = load_means()[::300]
    simulated = Simulator().probabilities([run.program for run in runs]) @ (1.0 - 2 * all_outcomes(4))
    assert np.allclose(simulated, [run.ideal for run in runs], atol=1e-5)
