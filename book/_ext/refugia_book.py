"""Sphinx extension: the adjustments that this book needs."""

import re
from typing import Any

from docutils import nodes
from myst_nb.core.render import MimeData, NbElementRenderer
from sphinx.application import Sphinx

from refugia.notebook.audit import anchor

PAPER_ITEM = re.compile(r"\*\*((?:Figure|Table) \w+ of the paper[^*]*?)[.,]?\*\*")

_render_image, _render_markdown = NbElementRenderer.render_image, NbElementRenderer.render_markdown


def render_image(renderer: NbElementRenderer, data: MimeData) -> list[nodes.Element]:
    """Give a figure the alternative text and the anchor that `plot.show` stored with it."""
    rendered = _render_image(renderer, data)
    if title := data.output_metadata.get("refugia", {}).get("figure"):
        rendered[0]["alt"] = data.output_metadata[data.mime_type]["alt"]
        rendered[0]["ids"] = [anchor("figure", title)]
    return rendered


def render_markdown(renderer: NbElementRenderer, data: MimeData) -> list[nodes.Element]:
    """Give an anchor to text that starts with the name of one of the paper's figures or tables."""
    rendered = _render_markdown(renderer, data)
    if heading := PAPER_ITEM.match(data.string):
        rendered[0]["ids"].append(anchor("text", heading[1]))
    return rendered


def drop_thebe(app: Sphinx, *_: Any) -> None:
    """Thebe is unused, and its start-up script is added twice, which throws an error on every page."""
    for listeners in app.events.listeners.values():
        for listener in list(listeners):
            if getattr(listener.handler, "__name__", "") == "init_thebe_core":
                app.disconnect(listener.id)


def setup(app: Sphinx) -> dict[str, bool]:
    NbElementRenderer.render_image, NbElementRenderer.render_markdown = render_image, render_markdown
    app.connect("config-inited", drop_thebe)
    return {"parallel_read_safe": True}
