"""Builds the site in _docs: the README, the manual, the results, and a page for each notebook, with its committed outputs.

The pages keep the repository's layout, so that their relative links work in both places.
"""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
from notebook_pages import as_page

from qem_nb.studies.lab.stamps import is_current, shown_notebooks

STAGE, SITE = Path("build/site"), Path("_docs")


def stage_page(source: Path, target: Path) -> None:
    "Quarto's sidebar and search take a page's title from front matter."
    title, _, body = source.read_text(encoding="utf-8").partition("\n")
    body = re.sub(r"\]\(((\.\./)*(nbs|figures)(/\w+)?)\)", r"](\1/contents.qmd)", body)
    body = re.sub(r'<a id="[\w-]+"></a>', "", body)  # these are for JupyterLab; Quarto makes its own
    target.write_text(f'---\ntitle: "{title.removeprefix("# ")}"\n---\n{body}', encoding="utf-8")


def stage_notebooks(root: Path) -> None:
    "The search covers the book and the methods. The rest of the source would crowd out the manual."
    searched = shown_notebooks(root)
    for path in Path("nbs").rglob("*.ipynb"):
        if not {".ipynb_checkpoints", "results"} & set(path.parts):
            page = as_page(nbformat.read(path, 4), path.parent.as_posix(), root / path in searched)
            (STAGE / path.parent).mkdir(parents=True, exist_ok=True)
            nbformat.write(page, STAGE / path)


def stage_listing(folder: Path) -> None:
    "A page that stands for a folder."
    places = sorted({page.parent for page in folder.rglob("*") if page.suffix in (".md", ".ipynb")})
    listings = [
        {
            "id": f"list-{index}",
            "contents": [f"{place.relative_to(folder).as_posix()}/*.{kind}" for kind in ("md", "ipynb")],
            "type": "table",
            "fields": ["title", "description"],
            "sort-ui": False,
            "filter-ui": False,
            "page-size": 100,
        }
        for index, place in enumerate(places)
    ]
    body = "".join(
        f"\n## {place.relative_to(STAGE).as_posix()}\n\n::: {{#list-{index}}}\n:::\n"
        for index, place in enumerate(places)
    )
    (folder / "contents.qmd").write_text(
        f"---\ntitle: {folder.name}\nsearch: false\nlisting: {json.dumps(listings)}\n---\n{body}"
    )


def main() -> None:
    if not shutil.which("quarto"):
        sys.exit("make docs needs Quarto: conda install -c conda-forge quarto, or see quarto.org.")
    root = Path.cwd()
    if changed := [
        str(path.relative_to(root)) for path in shown_notebooks(root) if not is_current(root, path)
    ]:
        sys.exit(
            f"These notebooks do not show their published run: {', '.join(changed)}. "
            "Take back a private run with git restore, or publish a change of code with make results."
        )
    shutil.rmtree(STAGE, ignore_errors=True)
    stage_notebooks(root)
    for folder in ("docs", "figures"):
        shutil.copytree(folder, STAGE / folder)
        for page in Path(folder).rglob("*.md"):
            stage_page(page, STAGE / page)
    stage_page(Path("README.md"), STAGE / "index.md")
    stage_page(Path("CHANGELOG.md"), STAGE / "CHANGELOG.md")
    for folder in ("figures", "nbs", "nbs/experiments", "nbs/mitigators/methods"):
        stage_listing(STAGE / folder)
    # An experiment is read for its figures and answers; a click opens its code.
    (STAGE / "nbs/experiments/_metadata.yml").write_text("code-fold: true\n")
    (STAGE / "data").mkdir()
    shutil.copy("data/bench.json", STAGE / "data")
    for file in ("site/_quarto.yml", "site/style.css", "CITATION.cff"):
        shutil.copy(file, STAGE)
    subprocess.run(["quarto", "render", STAGE, "--no-execute"], check=True)
    shutil.rmtree(SITE, ignore_errors=True)
    (STAGE / "_site").rename(SITE)
    print(f"Open {SITE / 'index.html'}")


if __name__ == "__main__":
    main()
