"""Builds the site in _docs: the README, the manual, the results, and nbdev's page for each notebook.

The pages keep the repository's layout, so that their relative links work in both places.
"""

import re
import shutil
import subprocess
import sys
from pathlib import Path

from nbdev.serve import proc_nbs

STAGE, SITE = Path("build/site"), Path("_docs")


def stage_page(source: Path, target: Path) -> None:
    "Quarto's sidebar and search take a page's title from front matter."
    title, _, body = source.read_text(encoding="utf-8").partition("\n")
    body = re.sub(r"\]\(((\.\./)?(nbs|figures)(/\w+)?)\)", r"](\1/index.qmd)", body)
    target.write_text(f'---\ntitle: "{title.removeprefix("# ")}"\n---\n{body}', encoding="utf-8")


def stage_listing(folder: Path) -> None:
    "A page that stands for a folder."
    listing = "listing: {contents: ['**.md', '**.ipynb'], type: table, fields: [title, description], page-size: 500}"
    (folder / "index.qmd").write_text(f"---\ntitle: {folder.name}\n{listing}\n---\n")


def main() -> None:
    if not shutil.which("quarto"):
        sys.exit("make docs needs Quarto: conda install -c conda-forge quarto, or see quarto.org.")
    shutil.rmtree(STAGE, ignore_errors=True)
    shutil.copytree(proc_nbs(), STAGE / "nbs")
    for folder in ("docs", "figures"):
        shutil.copytree(folder, STAGE / folder)
        for page in Path(folder).rglob("*.md"):
            stage_page(page, STAGE / page)
    stage_page(Path("README.md"), STAGE / "index.md")
    for folder in ("figures", "nbs", "nbs/mitigators"):
        stage_listing(STAGE / folder)
    (STAGE / "data").mkdir()
    shutil.copy("data/bench.json", STAGE / "data")
    shutil.copy("site/_quarto.yml", STAGE)
    subprocess.run(["quarto", "render", STAGE, "--no-execute"], check=True)
    shutil.rmtree(SITE, ignore_errors=True)
    (STAGE / "_site").rename(SITE)
    print(f"Open {SITE / 'index.html'}")


if __name__ == "__main__":
    main()
