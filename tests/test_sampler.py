"`MitigatedSampler` stands in for the sampler that it wraps, and never costs shots for nothing."

import copy
import json
from dataclasses import dataclass

import numpy as np
import pytest
from pytest import approx
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.primitives import StatevectorSampler
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime import RuntimeDecoder, RuntimeEncoder, SamplerV2
from qiskit_ibm_runtime.server_side import SamplerV2 as OlderSampler

from qem_nb import Calibration, Device, MitigationError, Mitigator, mitigate
from qem_nb.circuits.measurements import Reading
from qem_nb.integrations.sampler import MitigatedSampler
from qem_nb.noise.readings import as_read
from qem_nb.testing import refuses

CAL = Calibration.from_rates([0.01, 0.1], [0.09, 0.0])


def noisy_aer():
    noise = NoiseModel()
    noise.add_readout_error(ReadoutError([[0.99, 0.01], [0.09, 0.91]]), [0])
    return AerSimulator(noise_model=noise, seed_simulator=0)


def flipped(turn=np.pi):
    circuit = QuantumCircuit(1, 1)
    circuit.sx(0)
    circuit.rz(np.pi - turn, 0)
    circuit.sx(0)
    circuit.measure(0, 0)
    return circuit


def unboxed(circuit):
    flat = circuit.copy_empty_like()
    for each in circuit.data:
        flat.compose(
            each.operation.body if each.name == "box" else each.operation,
            each.qubits,
            each.clbits,
            inplace=True,
        )
    return flat


class Counting(AerSampler):
    jobs = 0

    def run(self, pubs, *, shots=None):
        self.jobs += 1
        return super().run([(unboxed(pub.circuit), None, pub.shots) for pub in pubs], shots=shots)


@pytest.mark.filterwarnings("ignore:.*(deprecated|no effect)")
@pytest.mark.parametrize(
    "kind, option, misread",
    [
        (SamplerV2, "enable_measure", 0.05),
        (SamplerV2, "enable_gates", 0.09),
        (OlderSampler, "enable_measure", 0.09),
    ],
)
def test_twirled_measurements_have_equal_rates(kind, option, misread):
    sampler = MitigatedSampler(kind(noisy_aer()), CAL)
    sampler.options.simulator.seed_simulator = 0
    setattr(sampler.options.twirling, option, True)
    one = QuantumCircuit(2, 1)
    one.x(1)
    one.cx(1, 0)
    one.measure(0, 0)
    job = sampler.run([one], shots=20_000)
    setattr(sampler.options.twirling, option, False)  # too late for that job
    (result,) = job.result()
    assert result.metadata["raw"].c.get_counts()["0"] / 20_000 == approx(misread, abs=0.01)
    assert result.metadata["mitigated"].expectation("Z").value == approx(-1, abs=0.025)
    # 32 randomisations leave the rates 0.08 / (2√32) from their mean, which outweighs 20,000 shots.
    stderr = result.metadata["mitigated"].expectation("Z").stderr
    assert stderr == approx(0.016 if misread == 0.05 else 0.0045, rel=0.1)


@pytest.mark.filterwarnings("error::qem_nb.QemWarning")
def test_an_unlucky_twirl_is_not_taken_for_a_wrong_calibration():
    "Of 32 randomisations, 21 flipped the qubit: two standard deviations from half."
    calibration, _ = as_read(
        Calibration.from_rates([0.01], [0.09]), [Reading(0, twirled=True)], randomisations=32
    )
    misread = round(20_000 * (21 * 0.01 + 11 * 0.09) / 32)
    assert mitigate({"0": misread, "1": 20_000 - misread}, calibration)["1"] > 0.99


def test_two_jobs_of_a_fair_coin_agree_on_half_their_shots():
    sampler = MitigatedSampler(StatevectorSampler(seed=np.random.default_rng(0)), CAL)
    coin = flipped(np.pi / 2)
    first, second = (sampler.run([coin], shots=4000).result()[0] for _ in range(2))
    assert np.mean(first.data.c.array == second.data.c.array) == approx(0.5, abs=0.03)
    assert first.data.c.get_counts()["1"] == approx(4000 * first.metadata["mitigated"]["1"], abs=1)
    early, late = first.data.c.array.reshape(2, -1).mean(axis=1)
    assert early == approx(late, abs=0.05)


def test_a_perfect_calibration_changes_no_shot():
    circuit = QuantumCircuit(9)
    circuit.h([0, 3, 8])
    circuit.measure_all()
    perfect = Calibration.from_rates([0] * 9, [0] * 9)
    (result,) = MitigatedSampler(StatevectorSampler(seed=0), perfect, "inverse").run([circuit]).result()
    assert result.data.meas == result.metadata["raw"].meas


@pytest.mark.parametrize("make", [StatevectorSampler, lambda: SamplerV2(noisy_aer())])
def test_results_go_through_runtimes_encoder(make):
    pubs = [flipped(), (flipped(Parameter("turn")), [[0.0], [1.0]])]
    result = MitigatedSampler(make(), CAL).run(pubs, shots=100).result()
    again = json.loads(json.dumps(result, cls=RuntimeEncoder), cls=RuntimeDecoder)
    for ours, decoded in zip(result, again, strict=True):
        assert decoded.data.c == ours.data.c and decoded.metadata["raw"].c == ours.metadata["raw"].c
    assert again[0].metadata["mitigated"]["probabilities"] == dict(result[0].metadata["mitigated"])


def test_options_and_attributes_are_the_wrapped_samplers():
    inner = SamplerV2(noisy_aer())
    sampler = MitigatedSampler(inner, CAL)
    sampler.options = {"default_shots": 37}
    job = sampler.run([flipped()])
    assert sampler.options is inner.options and job.result()[0].data.c.num_shots == 37
    assert sampler.backend() is inner.backend() and job.backend() is job.job.backend()
    assert copy.deepcopy(MitigatedSampler(StatevectorSampler(default_shots=5), CAL)).default_shots == 5
    sampler.options.execution.meas_type = "kerneled"
    with refuses("kerneled"):
        sampler.run([flipped()])


def with_operation(name):
    circuit = QuantumCircuit(2, 2)
    circuit.x(0)
    circuit.measure(0, 0)
    if name == "box":
        with circuit.box():
            circuit.x(1)
    elif name == "if_else":
        with circuit.if_test((0, 1)):
            circuit.x(1)
    else:
        arguments = {"rx": (0.3, 1), "rzz": (0.3, 0, 1), "delay": (400, 0)}.get(name, (0,))
        getattr(circuit, name)(*arguments)
    circuit.measure(0, 1)
    return circuit


@pytest.mark.filterwarnings("ignore::qem_nb.QemWarning")
@pytest.mark.parametrize("name", ["rx", "rzz", "reset", "box", "delay", "x"])
def test_a_heron_circuit_works_with_its_device(name):
    job = MitigatedSampler(Counting(), None, device=Device.snapshot("kingston")).run(
        [with_operation(name)], shots=200
    )
    (result,) = job.result()
    expected = "01" if name in ("reset", "x") else "11"
    assert result.metadata["mitigated"].question == "ideal" and result.data.c.get_counts()[expected] > 190


@pytest.mark.filterwarnings("ignore:.*feed-forward")
@pytest.mark.parametrize(
    "name, method, cause",
    [
        ("rzz", "auto", "no gate rzz"),
        ("h", "auto", "'h'"),
        ("if_else", "auto", "feed-forward"),
        ("h", "repolarizer", "'h'"),
        ("x", "nn-qrem", "no weights"),
    ],
)
def test_what_cannot_be_mitigated_is_refused_before_it_is_paid_for(name, method, cause):
    inner = Counting()
    with refuses(cause):
        MitigatedSampler(inner, CAL, method, device=Device.snapshot("manila")).run([with_operation(name)])
    assert inner.jobs == 0


def test_a_failure_afterwards_hands_over_the_raw_shots():
    @dataclass(kw_only=True)
    class FailsOnOnes(Mitigator):
        def correct(self, observation):
            if "1" in observation.counts:
                raise MemoryError("too many")
            return observation.counts.frequencies()

    job = MitigatedSampler(StatevectorSampler(), CAL, FailsOnOnes()).run([flipped(), flipped(0)], shots=9)
    with pytest.raises(MitigationError, match="Pub 0 .* could not be mitigated.*too many") as caught:
        job.result()
    assert [pub.data.c.get_counts() for pub in caught.value.raw] == [{"1": 9}, {"0": 9}]


def test_a_calibration_that_the_shots_contradict_hands_them_over():
    job = MitigatedSampler(StatevectorSampler(), Calibration.from_rates([0.2], [0.2])).run(
        [flipped()], shots=4000
    )
    with pytest.raises(MitigationError, match="No distribution agrees") as caught:
        job.result()
    assert copy.deepcopy(caught.value).raw[0].data.c.get_counts() == {"1": 4000}


def test_correcting_twice_is_refused(tmp_path):
    sampler = MitigatedSampler(StatevectorSampler(seed=0), CAL, "inverse")
    circuit = flipped(np.pi / 2)
    result = sampler.run([circuit]).result()
    (tmp_path / "job.json").write_text(json.dumps(result, cls=RuntimeEncoder))
    for source in (result, result[0], tmp_path / "job.json"):
        with refuses("corrected twice"):
            mitigate(source, CAL, "inverse", circuit=circuit)
    with refuses("corrected twice"):
        MitigatedSampler(sampler, CAL)
    metadata = result[0].metadata
    assert mitigate(metadata["raw"], CAL, "inverse", circuit=circuit) == metadata["mitigated"]
