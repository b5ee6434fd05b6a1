"""Sphinx extension: buttons that open a notebook in Colab or Binder, and the copies that Colab opens.

REFUGIA_REPOSITORY gives the address of the repository on GitHub. Without it there are no buttons and no copies.
"""

import os
import re
import shutil
from pathlib import Path
from typing import Any
from urllib.parse import quote, urljoin

import nbformat
from docutils import nodes
from sphinx.application import Sphinx
from sphinx.errors import ConfigError

BRANCH = "colab-notebooks"  # Colab reads only from a branch. The publishing workflow pushes _build/colab to this one.
INSTALL = """\
# Colab needs this cell. Anywhere else it does nothing.
import importlib.util
import sys

if "google.colab" in sys.modules and not importlib.util.find_spec("refugia"):
    %pip install --quiet "git+https://github.com/{repository}"\
"""
_RELATIVE_LINK = re.compile(r'(?:(?<=\]\()|(?<=href="))(?=\.\./|[\w-]+\.ipynb)[^()\s"]+')


def repository() -> str:
    """The setting as "owner/name", or "" if there is none."""
    address = os.environ.get("REFUGIA_REPOSITORY", "").strip()
    found = re.fullmatch(r"https://github\.com/([\w-]+/[\w.-]+?)(\.git)?/?", address, re.ASCII)
    if address and not found:
        raise ConfigError(
            f"REFUGIA_REPOSITORY is {address!r}. Write it as https://github.com/OWNER/NAME, or leave it unset."
        )
    return found[1] if found else ""


def for_colab(notebook: Any, repository: str) -> Any:
    """A copy that installs the package first, folds long code in Colab's way, and links back to the repository."""
    notebook = nbformat.from_dict(notebook)
    for cell in notebook.cells:
        tags = set(cell.metadata.get("tags", ()))
        if cell.cell_type == "markdown":
            home = f"https://github.com/{repository}/blob/HEAD/notebooks/"
            cell.source = _RELATIVE_LINK.sub(lambda link, home=home: urljoin(home, _page_source(link[0])), cell.source)
        elif tags & {"hide-input", "hide-cell", "remove-input", "solution"} and "parameters" not in tags:
            cell.metadata.cellView = "form"
            cell.source = f"# @title {'Solution' if 'solution' in tags else 'Folded code'}\n{cell.source}"
    install = nbformat.v4.new_code_cell(INSTALL.format(repository=repository), id="install")
    first_code = next((index for index, cell in enumerate(notebook.cells) if cell.cell_type == "code"), 0)
    notebook.cells.insert(first_code, install)
    return notebook


def _page_source(link: str) -> str:
    return re.sub(r"(book/[\w/-]+)\.html.*", r"\1.md", link)


def _worksheet(app: Sphinx, name: str) -> Path:
    return Path(app.outdir) / "worksheets" / f"{Path(name).name}.ipynb"


def add_buttons(app: Sphinx, doctree: nodes.document, name: str) -> None:
    if not (repository() and name.startswith("notebooks/")):
        return
    colab, file = f"https://colab.research.google.com/github/{repository()}/blob/{BRANCH}", f"{name}.ipynb"
    links = {
        "Open in Colab": f"{colab}/{Path(file).name}",
        "Open in Binder": f"https://mybinder.org/v2/gh/{repository()}/HEAD?labpath={quote(file, safe='')}",
        **({"Worksheet in Colab": f"{colab}/worksheets/{Path(file).name}"} if _worksheet(app, name).exists() else {}),
        "View on GitHub": f"https://github.com/{repository()}/blob/HEAD/{file}",
    }
    style = "sd-btn sd-btn-outline-primary sd-mb-1"
    row = " ".join(f'<a class="{style}" href="{link}">{label}</a>' for label, link in links.items())
    title = next(doctree.findall(nodes.title))
    title.parent.insert(title.parent.index(title) + 1, nodes.raw("", f'<p class="launch">{row}</p>', format="html"))


def write_copies(app: Sphinx, error: Exception | None) -> None:
    folder = Path(app.outdir).parent / "colab"
    shutil.rmtree(folder, ignore_errors=True)
    if error or not repository():
        return
    (folder / "worksheets").mkdir(parents=True)
    for name in (name for name in app.env.found_docs if name.startswith("notebooks/")):
        for source, home in ((Path(app.env.doc2path(name)), folder), (_worksheet(app, name), folder / "worksheets")):
            if source.exists():
                nbformat.write(for_colab(nbformat.read(source, 4), repository()), home / source.name)


def setup(app: Sphinx) -> dict[str, bool]:
    repository()  # A wrong address stops the build before the notebooks run.
    app.connect("doctree-resolved", add_buttons)
    app.connect("build-finished", write_copies)
    return {"parallel_read_safe": True}
