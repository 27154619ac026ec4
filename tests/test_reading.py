"What someone sees who browses the repository and runs nothing."

import json
import re
import runpy
from collections import Counter
from pathlib import Path

import nbformat
import pytest

from qem_nb.studies.lab.ledger import PAPERS, read_claims, read_conclusions
from qem_nb.studies.lab.publish import readme_with, with_published_profile
from qem_nb.studies.lab.reproduce import experiments
from qem_nb.studies.lab.stamps import is_current, shown_notebooks

ROOT = Path(__file__).parent.parent
NOTEBOOKS = [
    path
    for path in ROOT.glob("nbs/**/*.ipynb")
    if not {".ipynb_checkpoints", "results"} & set(path.relative_to(ROOT).parts)
]
PAGES = [*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md"), *ROOT.glob("figures/*/*.md")]


def outputs(notebook, kind):
    shown = [output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", [])]
    return [data[kind] for data in shown if kind in data]


def markdown(path):
    if path.suffix == ".md":
        return path.read_text()
    notebook = nbformat.read(path, 4)
    return "\n".join(
        [cell.source for cell in notebook.cells if cell.cell_type == "markdown"]
        + outputs(notebook, "text/markdown")
    )


def links(path):
    "Each relative link's file and anchor."
    prose = re.sub(r"(?s)```.*?```|\$\$.*?\$\$", "", markdown(path))
    found = re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", prose)
    return [((path.parent / file).resolve() if file else path, anchor) for file, anchor in found]


def anchors(path):
    "Those that work everywhere. JupyterLab keeps a heading's capitals and GitHub does not, so most headings need their own."
    text = markdown(path)
    return {*re.findall(r'<a id="([\w-]+)"></a>', text), *re.findall(r"(?m)^#+ ([a-z-]+)$", text)}


def test_every_link_leads_somewhere():
    found = [(page, file, anchor) for page in PAGES + NOTEBOOKS for file, anchor in links(page)]
    assert found
    assert not [(page, file) for page, file, _ in found if not file.exists()]
    assert not [
        (page, file, anchor) for page, file, anchor in found if anchor and anchor not in anchors(file)
    ]


def test_outputs_are_those_of_todays_source_and_records():
    stale = [path.relative_to(ROOT) for path in shown_notebooks(ROOT) if not is_current(ROOT, path)]
    assert not stale, "run make results"


def test_the_site_describes_a_class_and_its_methods_above_their_source():
    as_page = runpy.run_path(str(ROOT / "site/notebook_pages.py"))["as_page"]
    pages = {path: as_page(nbformat.read(path, 4), "nbs", False) for path in NOTEBOOKS}
    text = "\n".join(cell.source for cell in pages[ROOT / "nbs/noise/calibration.ipynb"].cells)
    assert (
        text.index("`Calibration.from_rates`") < text.index("- `e0`: Each") < text.index("class Calibration")
    )
    assert "#| export" not in text and "    qubits: Sequence[int] | None = None,\n)" in text


def test_the_notebooks_stay_light():
    assert sum(path.stat().st_size for path in NOTEBOOKS) < 25e6


@pytest.mark.parametrize("name", experiments())
def test_an_experiment_shows_its_published_result_and_links_to_its_page(name):
    path = experiments()[name]
    notebook = nbformat.read(path, 4)
    assert notebook == with_published_profile(notebook)
    assert outputs(notebook, "image/png")
    assert any(text.startswith("> ") for text in outputs(notebook, "text/markdown")), "it gives no answer"
    assert (ROOT / f"figures/{name}.md").resolve() in dict(links(path))


@pytest.mark.parametrize("paper", PAPERS)
def test_a_paper_has_headlines_a_conclusion_and_a_chapter_that_links_its_experiments(paper):
    claims = read_claims(ROOT, paper)
    assert 3 <= sum(claim.headline for claim in claims) <= 5
    assert max(Counter((claim.experiment, claim.id) for claim in claims).values()) == 1
    assert paper in read_conclusions(ROOT)
    linked = dict(links(ROOT / f"nbs/papers/{paper}.ipynb"))
    assert not [
        name
        for name, path in experiments().items()
        if name.startswith(paper) and path.resolve() not in linked
    ]


def test_the_readme_gives_the_committed_conclusions():
    readme = (ROOT / "README.md").read_text()
    assert readme == readme_with(readme, ROOT)
    assert all(conclusion.split(". ")[0] in readme for conclusion in read_conclusions(ROOT).values())


def test_the_files_that_the_manual_shows_are_read(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, content in re.findall(
        r"(?s), as `(\w+\.\w+)`.*?```\w+\n(.*?)```", (ROOT / "docs/formats.md").read_text()
    ):
        Path(name).write_text(content)

    def answer(*arguments):
        return json.loads(cli("mitigate", *arguments, "--calibration", "calibration.csv")[1])["probabilities"]

    assert answer("counts.json") == answer("counts.csv") != answer("counts.json", "--qubits", "1,0")
    assert answer("counts.json", "--circuit", "circuit.qasm") == answer("counts.json", "--qubits", "1,0")
