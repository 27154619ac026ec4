"""Copies the files that an installed wheel needs to reproduce the papers outside a checkout."""

import json
from pathlib import Path

from setuptools import setup
from setuptools.command.build_py import build_py

BUNDLED = [
    "CITATION.cff",
    "settings.ini",
    "data/sources.json",
    "data/leaderboard.json",
    "data/upstream/*.tsv",
    "data/fingerprints/*.json",
    "data/runs/*.jsonl",
    "data/claims/*/*.json",
    "nbs/experiments/*/*.ipynb",
]


def bundled_files() -> list[Path]:
    return sorted(path for pattern in BUNDLED for path in Path().glob(pattern))


def without_outputs(path: Path) -> str:
    "A wheel runs the notebooks and never shows them, so their pictures would only add to its size."
    notebook = json.loads(path.read_bytes())
    for cell in notebook["cells"]:
        cell.get("outputs", []).clear()
    return json.dumps(notebook)


class BuildWithBundle(build_py):
    def get_source_files(self) -> list[str]:
        return super().get_source_files() + [path.as_posix() for path in bundled_files()]

    def run(self) -> None:
        super().run()
        if self.editable_mode:  # an editable install reads the checkout itself
            return
        for path in bundled_files():
            target = Path(self.build_lib, "qem_nb", "_bundled", path)
            self.mkpath(str(target.parent))
            if path.suffix == ".ipynb":
                target.write_text(without_outputs(path), encoding="utf-8")
            else:
                self.copy_file(str(path), str(target))


setup(cmdclass={"build_py": BuildWithBundle})
