import functools
import http.server
import os
import subprocess
import sys
import threading
from pathlib import Path

import pytest
from hypothesis import settings

from qem_nb.cli import main
from qem_nb.mitigators import registry
from qem_nb.studies.lab.store import read_records

settings.register_profile("seeded", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    os.environ["QEM_CACHE"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(autouse=True)
def no_user_methods():
    "What one test registers is gone before the next."
    yield
    registry._registered.clear()


@pytest.fixture(scope="session")
def data():
    if not os.environ.get("QEM_DATA"):
        pytest.skip("needs the data folder: set QEM_DATA")
    return Path(os.environ["QEM_DATA"])


def saved_records(folder):
    "All the run records below a folder."
    return [record for path in sorted(folder.rglob("*.jsonl")) for record in read_records(path)]


@pytest.fixture
def cli(capsys):
    "Runs the command line in this process; gives (status, stdout, stderr)."

    def run(*arguments):
        capsys.readouterr()
        status = main([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return run


@pytest.fixture
def python():
    "Runs code in a new interpreter and gives what it prints."

    def run(code):
        done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run


@pytest.fixture
def server(tmp_path):
    "A folder, and the loopback address that serves it."
    folder = tmp_path / "served"
    folder.mkdir()
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=folder)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as httpd:
        threading.Thread(target=httpd.serve_forever, args=(0.02,), daemon=True).start()
        yield folder, f"http://127.0.0.1:{httpd.server_port}"
        httpd.shutdown()
