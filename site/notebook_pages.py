"Turns a notebook into a page for Quarto. Each public definition is described above its source, with a class's methods."

import ast
import posixpath
import re
import textwrap

import nbformat
import yaml
from nbformat import NotebookNode

Definition = ast.FunctionDef | ast.ClassDef
EXPORT = re.compile(r"#\| export\n")


def _public(body: list[ast.stmt]) -> list[Definition]:
    return [node for node in body if isinstance(node, Definition) and not node.name.startswith("_")]


def _parameters(function: ast.FunctionDef) -> list[str]:
    "Each parameter with its type and default, less `self`."
    arguments = function.args
    positional = [*arguments.posonlyargs, *arguments.args]
    defaults = [*[None] * (len(positional) - len(arguments.defaults)), *arguments.defaults]

    def written(argument: ast.arg, default: ast.expr | None) -> str:
        return ast.unparse(argument) + (f" = {ast.unparse(default)}" if default else "")

    listed = [written(*each) for each in zip(positional, defaults) if each[0].arg not in ("self", "cls")]
    if arguments.vararg or arguments.kwonlyargs:
        listed.append("*" + (ast.unparse(arguments.vararg) if arguments.vararg else ""))
    listed += [written(*each) for each in zip(arguments.kwonlyargs, arguments.kw_defaults)]
    return [*listed, f"**{ast.unparse(arguments.kwarg)}"] if arguments.kwarg else listed


def _signature(node: Definition) -> str:
    if isinstance(node, ast.FunctionDef):
        listed, ending = _parameters(node), f" -> {ast.unparse(node.returns)}" if node.returns else ""
        if any(ast.unparse(each).endswith("property") for each in node.decorator_list):
            return node.name + ending.replace(" ->", ":", 1)
    else:
        fields = [ast.unparse(each) for each in node.body if isinstance(each, ast.AnnAssign)]
        listed, ending = [field for field in fields if "ClassVar" not in field and field[0] != "_"], ""
        for each in node.body:
            if isinstance(each, ast.FunctionDef) and each.name == "__init__":
                listed = _parameters(each)
        if node.bases:
            ending = f"  # extends {', '.join(map(ast.unparse, node.bases))}"
    inside = ", ".join(listed)
    if len(inside) > 70:
        inside = "\n" + "".join(f"    {each},\n" for each in listed)
    return f"{node.name}({inside}){ending}"


def _docstring(node: Definition) -> str:
    "As Markdown, with a list for each section such as Args."

    def section(found: re.Match[str]) -> str:
        entries = re.sub(r"(?m)^([*\w, ]+): ", r"- `\1`: ", textwrap.dedent(found[2]))
        return f"**{found[1]}**\n\n{entries}"

    return re.sub(r"(?m)^(\w+):\n((?: {4}.*\n?)+)", section, ast.get_docstring(node) or "")


def api_of(source: str) -> str:
    "Markdown for the public definitions in a cell."
    parts = []
    for node in _public(ast.parse(source).body):
        methods = _public(node.body) if isinstance(node, ast.ClassDef) else []
        headed = [
            (f"### `{node.name}`", node),
            *((f"#### `{node.name}.{each.name}`", each) for each in methods),
        ]
        parts += [
            f"{head}\n\n```python\n{_signature(each)}\n```\n\n{_docstring(each)}" for head, each in headed
        ]
    return "\n\n".join(parts)


def _opening(cell: NotebookNode, folder: str, is_searched: bool) -> list[NotebookNode]:
    "The first cell's title and summary become front matter, from which Quarto makes its sidebar, listings and search."
    found = re.fullmatch(r"# (.*)\s*((?:> .*\n?)*)((?s:.*))", cell.source)
    assert found, f"a notebook in {folder} has no title"
    title, summary, rest = found.groups()
    # A summary is also shown in listings in other folders, so its links must start from the site's root.
    summary = re.sub(
        r"(?<=\]\()[\w./-]+(?=[)#])", lambda link: posixpath.normpath(f"/{folder}/{link[0]}"), summary
    )
    matter = {"title": title, "description": summary.replace("> ", "").strip(), "search": is_searched}
    return [
        nbformat.v4.new_raw_cell(f"---\n{yaml.safe_dump(matter)}---"),
        nbformat.v4.new_markdown_cell(rest),
    ]


def as_page(notebook: NotebookNode, folder: str, is_searched: bool) -> NotebookNode:
    "The notebook, which lies in `folder`, without nbdev's directives and with its API."
    cells = _opening(notebook.cells[0], folder, is_searched)
    for cell in notebook.cells[1:]:
        if cell.cell_type == "code" and cell.source.startswith("#| default_exp"):
            module = cell.source.split()[-1]
            cell = nbformat.v4.new_markdown_cell(f"This notebook is the module `qem_nb.{module}`.")
        elif cell.cell_type == "code" and EXPORT.match(cell.source):
            cells.append(nbformat.v4.new_markdown_cell(api_of(cell.source)))
            cell.source = EXPORT.sub("#| code-fold: true\n#| code-summary: Source\n", cell.source)
        cells.append(cell)
    notebook.cells = cells
    return notebook
