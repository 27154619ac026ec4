"""qiskit-ibm-runtime's own service, back end, sampler and job classes, over a client that stays in this process.

The client decodes each job, judges it by IBM's validators and limits, and runs it on Aer without noise. It can fail at each step.
"""

import json
from pathlib import Path
from types import SimpleNamespace

from ibm_quantum_schemas.common.tensor import CompressedTensorModel
from ibm_quantum_schemas.executor import version_2_0 as schema
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime import QiskitRuntimeService, fake_provider
from qiskit_ibm_runtime.api.exceptions import RequestsApiError
from qiskit_ibm_runtime.quantum_program.params_converters import QUANTUM_PROGRAM_PARAMS_CONVERTERS
from qiskit_ibm_runtime.utils.utils import is_isa_circuit, is_valid_rzz_pub

TOKEN = "not-a-real-token"
INSTANCE = "an-instance"
MOST_EXECUTIONS = 10_000_000


class Client:
    """Attributes:
    jobs: those that it received, in order. Each was paid for.
    faults: from a step and a job's number to the error that is raised there, once.
    endings: from a job's number to a status other than "Completed".
    jobs_a_minute: the most that it takes, by the clock `now`.
    """

    _instance = INSTANCE

    def __init__(self, snapshot):
        folder = Path(fake_provider.__file__).parent / "backends" / snapshot
        self.configuration = (folder / f"conf_{snapshot}.json").read_text()
        self.properties = json.loads((folder / f"props_{snapshot}.json").read_text())
        self.jobs, self.events, self.faults, self.endings = [], [], {}, {}
        self.now, self.jobs_a_minute = 0.0, 1000

    def sleep(self, seconds):
        self.now += seconds

    @property
    def shots(self):
        return sum(job.shots for job in self.jobs)

    def _fault(self, step, number):
        if error := self.faults.pop((step, number), None):
            raise error

    def list_backends(self, *_):
        return [{"name": json.loads(self.configuration)["backend_name"]}]

    def backend_configuration(self, **_):
        return json.loads(self.configuration)

    def backend_properties(self, *_, **__):
        return json.loads(json.dumps(self.properties))

    def backend_status(self, name):
        facts = {"operational": True, "pending_jobs": 0, "status_msg": "active"}
        return {"backend_name": name, "backend_version": "1", **facts}

    def create_session(self, *_, **__):
        return {"id": "a-batch"}

    def cloud_usage(self):
        return {}

    def _judge(self, pubs):
        for pub in pubs:
            self.backend.check_faulty(pub.circuit)
            assert not (fault := is_isa_circuit(pub.circuit, self.backend.target) or is_valid_rzz_pub(pub)), (
                fault
            )
        assert sum(pub.size * pub.shots for pub in pubs) <= MOST_EXECUTIONS

    def program_run(self, params, job_tags, backend_name, session_id, **_):
        number = len(self.jobs)
        if sum(job.time > self.now - 60 for job in self.jobs) >= self.jobs_a_minute:
            raise RequestsApiError("Slow down.", 429)
        self._fault("before submit", number)
        converter = QUANTUM_PROGRAM_PARAMS_CONVERTERS[params["schema_version"]]
        model = converter.model.model_validate(params)
        program, _ = converter.decoder(model)
        pubs = [
            SamplerPub.coerce((item.circuit, item.circuit_arguments, program.shots)) for item in program.items
        ]
        shots = sum(pub.size * pub.shots for pub in pubs)
        self.jobs.append(
            SimpleNamespace(
                pubs=pubs, shots=shots, tags=job_tags, time=self.now, batch=session_id, model=model
            )
        )
        self.events.append("submit")
        self._judge(pubs)
        self._fault("after submit", number)
        return {"id": str(number), "backend": backend_name}

    def job_get(self, job_id, **_):
        self._fault("look up", int(job_id))
        status = self.endings.get(int(job_id), "Completed")
        return {
            "id": job_id,
            "program": {"id": "executor"},
            "state": {"status": status, "reason": "a reason"},
        }

    def jobs_get(self, job_tags, **_):
        found = [self.job_get(str(number)) for number, job in enumerate(self.jobs) if job_tags[0] in job.tags]
        return {"jobs": found, "count": len(found)}

    def job_results(self, job_id):
        if int(job_id) in self.endings:
            return "It failed."
        self.events.append("wait")
        self._fault("result", int(job_id))
        job, items = self.jobs[int(job_id)], []
        for result in AerSampler(seed=int(job_id)).run(job.pubs).result():
            arrays = {name: bits.to_bool_array(order="little") for name, bits in result.data.items()}
            tensors = {name: CompressedTensorModel.from_numpy(array) for name, array in arrays.items()}
            items.append(
                schema.QuantumProgramResultItemModel(results=tensors, metadata=schema.ItemMetadataModel())
            )
        return schema.QuantumProgramResultModel(
            data=items,
            metadata=schema.MetadataModel(chunk_timing=[]),
            passthrough_data=job.model.quantum_program.passthrough_data,
            semantic_role=job.model.quantum_program.semantic_role,
        ).model_dump_json()


def connect(client, fractional_gates=False):
    "A back end of a new service object, as a new process would have. The service's constructor would log in, so it is skipped."
    service = object.__new__(QiskitRuntimeService)
    vars(service).update(
        _account=SimpleNamespace(instance=INSTANCE, to_saved_format=lambda: {"token": TOKEN}),
        _channel="ibm_quantum_platform",
        _active_api_client=client,
        _api_clients={INSTANCE: client},
        _default_instance=True,
        _saved_instances=[],
        _instance_auto=False,
        _backend_instance_groups=[],
        _backend_configs={},
        _backends_info_per_instance={},
    )
    client.backend = service.backend(client.list_backends()[0]["name"], use_fractional_gates=fractional_gates)
    return client.backend
