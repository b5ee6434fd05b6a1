"""Sphinx extension: the adjustments that this book needs."""

from typing import Any

from docutils import nodes
from myst_nb.core.render import MimeData, NbElementRenderer
from sphinx.application import Sphinx

_render_image = NbElementRenderer.render_image


def figure_anchor(title: str) -> str:
    """The id of the figure with this title."""
    return "fig-" + nodes.make_id(title)


def render_image(renderer: NbElementRenderer, data: MimeData) -> list[nodes.Element]:
    """Give a figure the alternative text and the anchor that `plot.show` stored with it."""
    rendered = _render_image(renderer, data)
    if title := data.output_metadata.get("refugia", {}).get("figure"):
        rendered[0]["alt"] = data.output_metadata[data.mime_type]["alt"]
        rendered[0]["ids"] = [figure_anchor(title)]
    return rendered


def drop_thebe(app: Sphinx, *_: Any) -> None:
    """Thebe is unused, and its start-up script is added twice, which throws an error on every page."""
    for listeners in app.events.listeners.values():
        for listener in list(listeners):
            if getattr(listener.handler, "__name__", "") == "init_thebe_core":
                app.disconnect(listener.id)


def setup(app: Sphinx) -> dict[str, bool]:
    NbElementRenderer.render_image = render_image
    app.connect("config-inited", drop_thebe)
    return {"parallel_read_safe": True}
