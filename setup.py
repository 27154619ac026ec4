"""Copies the files that an installed wheel needs to reproduce the papers outside a checkout."""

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
    "data/runs/*/*.json",
    "data/claims/*/*.json",
    "nbs/experiments/*/*.ipynb",
]


def bundled_files() -> list[Path]:
    return sorted(path for pattern in BUNDLED for path in Path().glob(pattern))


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
            self.copy_file(str(path), str(target))


setup(cmdclass={"build_py": BuildWithBundle})
