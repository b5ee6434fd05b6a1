"""Sliders for any model, in Jupyter."""

import contextlib
import html
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import ipywidgets as widgets
import numpy as np

from .. import plot, typeset
from ..language.model import Model, Parameter, started, takes_seasonal_model
from ..support.errors import RefugiaError, RefugiaWarning
from ..support.progress import in_batch_notebook
from . import overview
from .conclusions import Conclusion, lines

_MARKS = 201  # positions of a slider


def _slider(parameter: Parameter) -> widgets.FloatSlider:
    value = parameter.value
    low, high = parameter.slider or sorted((0.0, 2 * value or 1.0))
    marks, step = np.linspace(min(low, value), max(high, value), _MARKS, retstep=True)
    allowed = [value, *(mark for mark in marks if mark in parameter.valid)]
    tip = "tooltip" if hasattr(widgets.FloatSlider, "tooltip") else "description_tooltip"  # Colab has ipywidgets 7
    return widgets.FloatSlider(
        value, min=min(allowed), max=max(allowed), step=step, description=parameter.name,
        **{tip: parameter.description}, readout_format=".4g", continuous_update=False,
    )  # fmt: skip


class Explorer(widgets.VBox):
    """Sliders that redraw the overview, and a button that simulates. `model` has the start and the values."""

    def __init__(
        self,
        model: Model,
        start: Mapping[str, float],
        settings: Mapping[str, Any],
        conclusions: Sequence[Conclusion] = (),
    ) -> None:
        self.model, self.settings = started(model, start), settings
        self.conclusions = [each for each in conclusions if not each.slow]
        self.verdicts = widgets.HTML()
        self.sliders = {p.name: _slider(p) for p in model.free}
        main = [p.name for p in model.free if p.slider] or list(self.sliders)
        self.message = widgets.HTML()
        self.picture = widgets.Image(layout={"width": "800px", "max_width": "100%"})
        self.pattern = widgets.Image(layout={"width": "800px", "max_width": "100%", "display": "none"})
        self.button = widgets.Button(description="Simulate in space")
        wrap = {"flex_flow": "row wrap"}
        rows = [widgets.Box([self.sliders[name] for name in main], layout=wrap)]
        if others := [slider for name, slider in self.sliders.items() if name not in main]:
            rows.append(widgets.Accordion([widgets.Box(others, layout=wrap)], selected_index=None))
            rows[-1].set_title(0, "More parameters")
        spatial = [] if model.equations.diffusion.is_zero_matrix else [self.button, self.pattern]
        super().__init__([*rows, self.message, self.picture, *[self.verdicts] * bool(self.conclusions), *spatial])
        for slider in self.sliders.values():
            slider.observe(self.redraw, "value")
        self.button.on_click(self.simulate)
        self.redraw()

    @contextlib.contextmanager
    def _reporting(self) -> Iterator[list[str]]:
        """Errors and warnings in a callback would go to a log that nobody sees."""
        messages: list[str] = []
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", RefugiaWarning)
            try:
                yield messages
            except RefugiaError as error:
                messages.append(str(error))
        self.message.value = html.escape(" ".join(dict.fromkeys([*messages, *(str(each.message) for each in caught)])))

    def redraw(self, _: Any = None) -> None:
        """Draw the time series, phase plane and dispersion relation at the sliders' values."""
        self.pattern.layout.display = "none"
        with self._reporting() as messages:
            self.model = self.model.with_parameters(**{name: slider.value for name, slider in self.sliders.items()})
            figure = overview.figure(self.model, self.model.initial, self.settings.get("t_series"))
            self.picture.value = plot.png(figure, 110, all_colours=True)
            messages.append(typeset.plain(overview.describe(self.model)))
        results = {each: each.at(self.model) for each in self.conclusions}
        verdicts = (html.escape(line).split(":", 1) for line in lines(results))
        self.verdicts.value = "".join(f"<div><b>{status}</b>:{rest}</div>" for status, rest in verdicts)

    def simulate(self, _: Any = None) -> None:
        """Run the model on a small square, and draw where it ends."""
        self.button.disabled = True
        self.message.value = "Simulating…"
        try:
            with self._reporting() as messages:
                run = overview.pattern_run(self.model, self.model.initial, 100, self.settings.get("seed", 0))
                self.pattern.value = plot.png(overview.pattern_figure(run), 110)
                self.pattern.layout.display = None
                messages.append(typeset.plain(f"Simulated on {overview.pattern_caption(run)}"))
        finally:
            self.button.disabled = False

    def _repr_mimebundle_(self, **options: Any) -> Any:
        bundle = super()._repr_mimebundle_(**options)
        return {**bundle, "text/plain": "Run this cell in JupyterLab to get the sliders."}


@takes_seasonal_model
def explore(
    model: Model,
    initial: Mapping[str, float] | None = None,
    settings: Mapping[str, Any] | None = None,
    conclusions: Sequence[Conclusion] = (),
) -> Explorer | None:
    """Sliders for a model. End a notebook cell with this call.

    `initial` is the state from which the run starts, and `settings` may give `t_series` and `seed`.
    Those of the `conclusions` that are quick are checked after each move.
    In a notebook that is run in batch, where sliders would be dead, a line of text takes their place.
    """
    if not isinstance(settings, Mapping | None):
        raise RefugiaError('Give settings as a dictionary, such as {"t_series": 100}.')
    if not isinstance(conclusions, Sequence) or not all(isinstance(each, Conclusion) for each in conclusions):
        raise RefugiaError("Give conclusions as a list, such as list(rf.conclusions_of(paper).values()).")
    if in_batch_notebook():
        typeset.say("Run this notebook in JupyterLab to get the sliders.")
        return None
    settings = {**dict(model.suggested), **(settings or {})}
    return Explorer(model, initial or overview.default_start(model), settings, conclusions)
