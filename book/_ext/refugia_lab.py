"""Sphinx extension: the directive `refugia-lab`, which puts the live lab on a page."""

import re
import shutil
from pathlib import Path
from typing import Any

from docutils import nodes
from refugia_lab_data import SOURCE, models_module, record_animations, setups
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective

import refugia as rf

_IMPORT = re.compile(r'^import (\{[^}]*\}) from "\./([\w-]+\.js)";$', re.MULTILINE)
_EXPORT = re.compile(r"^export (?=(?:const|class|function) (\w+))", re.MULTILINE)


def bundle(sources: dict[str, str], entry: str) -> str:
    """ES modules as one classic script, because browsers refuse modules on a page opened from disk.

    It understands `import { a, b } from "./file.js";` and `export` before a declaration.
    """
    wrapped: dict[str, str] = {}

    def add(name: str) -> None:
        source = sources[name]
        for _, needed in _IMPORT.findall(source):
            if needed not in wrapped:
                add(needed)
        body = _EXPORT.sub("", _IMPORT.sub(r'const \1 = modules["\2"];', source))
        if other := re.search(r"^(import|export)\b.*", body, re.MULTILINE):
            raise rf.RefugiaError(f"{name}: cannot bundle {other[0]!r}. Use named imports and exported declarations.")
        exported = ", ".join(_EXPORT.findall(source))
        wrapped[name] = f'modules["{name}"] = (() => {{\n{body}\nreturn {{ {exported} }};\n}})();\n'

    add(entry)
    return '(() => {\n"use strict";\nconst modules = {};\n' + "".join(wrapped.values()) + "})();\n"


def write_assets(app: Sphinx) -> None:
    """Write the script, the style sheet and the recordings. Pages need them first, for their checksums."""
    if app.builder.format != "html":
        return
    folder = Path(app.outdir) / "_static" / "lab"
    folder.mkdir(parents=True, exist_ok=True)
    sources = {path.name: path.read_text(encoding="utf-8") for path in (SOURCE / "js").glob("*.js")}
    (folder / "lab.js").write_text(bundle(sources | {"models.js": models_module()}, "main.js"), encoding="utf-8")
    shutil.copyfile(SOURCE / "lab.css", folder / "lab.css")
    record_animations(folder)


def _html(text: str, **attributes: Any) -> nodes.raw:
    return nodes.raw("", text, format="html", **attributes)


class Lab(SphinxDirective):
    """The lab's panel, and each model's equations for it to show."""

    def run(self) -> list[nodes.Node]:
        self.env.note_reread()  # the panel and the model files may change while the page does not
        content: list[nodes.Node] = [_html((SOURCE / "panel.html").read_text(encoding="utf-8"), lab=True)]
        for name in setups():
            model = rf.load(name)
            latex = rf.typeset.equations(model).strip("$\n")
            formulas = ", ".join(
                f"{each}\u00a0=\u00a0{value if isinstance(value, str) else format(value, 'g')}"
                for each, value in model.formulas().items()
                if not model.parameter(each).slider
            )
            content += [
                _html(f'<details class="lab-equations" data-model="{name}" hidden><summary>The equations</summary>'),
                nodes.paragraph(text=model.description),
                nodes.math_block(latex, latex, nowrap=False, number=None),
                nodes.paragraph(text=f"Without a slider: {formulas}."),
                _html("</details>"),
            ]
        return content


def load_assets(app: Sphinx, _page: str, _template: str, _context: Any, doctree: nodes.document | None) -> None:
    """Only a page with the lab loads its script and style sheet."""
    if doctree and any(node.get("lab") for node in doctree.findall(nodes.raw)):
        app.add_js_file("lab/lab.js", loading_method="defer")
        app.add_css_file("lab/lab.css")


def setup(app: Sphinx) -> dict[str, bool]:
    app.add_directive("refugia-lab", Lab)
    app.connect("builder-inited", write_assets)
    app.connect("html-page-context", load_assets)
    return {"parallel_read_safe": True}
