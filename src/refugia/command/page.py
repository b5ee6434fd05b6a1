"""A notebook as a file that stands alone, away from the book."""

import contextlib
import copy
from pathlib import Path
from typing import Any

import nbformat

from ..language.model import Model
from ..notebook.cells import read
from ..support.cache import digest
from ..support.errors import RefugiaError, warn
from ..typeset import without_book_links


def detach(notebook: Any, own_lab: bool = False) -> Any:
    """A copy without the links to the book's pages."""
    notebook = copy.deepcopy(notebook)
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            cell.source = without_book_links(cell.source, own_lab)
        for data in (output.get("data", {}) for output in cell.get("outputs", ())):
            if "text/markdown" in data:
                data["text/markdown"] = without_book_links(data["text/markdown"], own_lab)
    return notebook


def _fingerprint(notebook: Any) -> str:
    """Changes with any edit of a cell, but not when the cells are only run again."""
    return digest("".join(cell.source for cell in notebook.cells))


def write_notebook(notebook: Any, path: Path) -> None:
    """Write a notebook, with the mark by which `require_unedited` knows it again."""
    notebook = detach(notebook)
    notebook.metadata["refugia_fingerprint"] = _fingerprint(notebook)
    nbformat.write(notebook, path)


def require_unedited(path: Path) -> None:
    """Refuse to replace a file that is not as we wrote it. Even one that no longer opens may be worth mending."""
    with contextlib.suppress(RefugiaError):
        earlier = read(path)
        if earlier.metadata.get("refugia_fingerprint") == _fingerprint(earlier):
            return
    if path.is_file() and path.stat().st_size:
        raise RefugiaError(f"{path} may hold work of your own. Choose another output with -o, or delete it first.")


def web_page(notebook: Any, title: str, model: Model | None = None) -> str:
    """An executed notebook as one file that needs no network, with a lab for the `model` at its end."""
    # All are slow to import.
    from nbconvert import HTMLExporter

    from ..lab.page import embedded
    from .maths import with_mathml

    lab = ""
    try:
        lab = embedded(model) if model else ""
    except RefugiaError as error:
        warn(f"The page has no lab. {error}")
    exporter = HTMLExporter(raw_template=Path(__file__).with_name("page.html.j2").read_text(encoding="utf-8"))
    exporter.register_filter("with_mathml", with_mathml)
    return exporter.from_notebook_node(detach(notebook, bool(lab)), {"metadata": {"name": title}, "lab": lab})[0]
