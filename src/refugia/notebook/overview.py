"""A model at a glance: what it does in words, and in one figure."""

import contextlib
import warnings
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .. import plot
from ..dynamics.attractors import End, Unsettled, attractor, outcome, same_end
from ..dynamics.periodic import Cycle
from ..dynamics.settling import nudged
from ..dynamics.solve import solve
from ..language import seasons
from ..language.equations import Array
from ..language.model import Model, started
from ..language.movement import mobile
from ..patterns.amplitude import predict_pattern
from ..space.oscillation import final_kind, oscillates
from ..stability import spectrum
from ..stability.dispersion import Band, dispersion, growing_waves, well_posed
from ..stability.equilibria import Equilibrium, coexistence, equilibria, equilibrium_with, on_face
from ..stability.regions import region_map
from ..stability.scales import scales
from ..support.errors import BlowUp, NotAvailable, RefugiaError, RefugiaWarning
from ..typeset import equilibrium_table, escape, latex, method, say, words
from . import seasonal
from .cell_errors import explained
from .endings import ending
from .grids import resolved_run
from .maps import show_map
from .thresholds import automatic_ranges, choice, conserved, show_thresholds

__all__ = [
    "automatic_ranges", "choice", "is_spatial", "long_run", "pattern_run", "prediction", "show", "show_map",
    "show_pattern", "show_thresholds", "usual_duration", "wave_range",
]  # fmt: skip

DRAWN = 1e-9  # the tolerance of a run that is only drawn
_STIFF = 1e3  # a rate this many times faster than the next only keeps its variable in step with the slow ones


def is_spatial(model: Model) -> bool:
    """Whether the analyses of space apply: something diffuses."""
    return bool(mobile(model).any())


def default_start(model: Model) -> dict[str, float]:
    """The file's initial state, unless a run from there would mislead. Then each density is changed by another share.

    It misleads if nothing moves, or if two species start alike and change alike, since they may stay balanced on a
    saddle. A start that sets a conserved total is always kept.
    """
    x = np.array(model.start)
    if model.equations.seasonal or conserved(model):
        return model.initial
    rates = model.equations.rates(x, model.values)
    has_twins = len(set(zip(x, rates))) < len(x)
    moves = abs(rates) * scales(model).time > spectrum.ROUNDING * abs(x)
    if moves.any() and not has_twins:
        return model.initial
    return model.named([float(f"{density:.3g}") for density in nudged(x, 0.2)])


def _other_ends(model: Model, start: Mapping[str, float], first: End | None) -> list[End]:
    """The stable equilibria, and unless the first run never settled, the ends of runs from far and near."""
    rests = []
    with contextlib.suppress(NotAvailable):
        rests = equilibria(model)
    found: list[End] = [rest for rest in rests if rest.stable]
    starts: list[dict[str, float] | None] = [None]  # next to coexistence
    if not conserved(model):  # Starts with another total would of course end elsewhere.
        largest = np.max([rest.densities for rest in rests], axis=0, initial=0)
        size = np.where(largest > 0, largest, abs(model.vector(start)))
        starts += [model.named(nudged(size, 1)), model.named(nudged(size, -0.9) / 5)]
    for other in starts if first else ():
        with contextlib.suppress(RefugiaError), warnings.catch_warnings(action="ignore", category=RefugiaWarning):
            found.append(attractor(model, other))
    others: list[End] = []
    for end in found:
        if not any(known and same_end(end, known) for known in (first, *others)):
            others.append(end)
    return others


def _named(model: Model, name: str) -> str:
    role = escape(model.roles[model.species.index(name)])
    return f"the {role} ${latex(name)}$" if role else f"${latex(name)}$"


def _deaths(model: Model, start: Mapping[str, float], present: Collection[str], opening: str) -> str:
    """A further sentence on the species that a run has lost, if any."""
    lost = [_named(model, name) for name in model.species if start[name] and name not in present]
    return f" {opening} {' and '.join(lost)} {'die' if lost[1:] else 'dies'} out." * bool(lost)


def _end_in_words(end: End) -> str:
    name = f"**{escape(outcome(end))}**"
    if isinstance(end, Cycle):
        return f"{name}, with period {words(end.period)} (lowest: {words(end.minimum)}; highest: {words(end.maximum)})"
    return f"{name}, at {words(end.state)}"


def long_run(model: Model, start: Mapping[str, float]) -> str:
    """Where a run ends, and where runs from other starts end if that differs, in Markdown."""
    if model.equations.seasonal:
        end = ending(started(model, start))
        return seasonal.long_run(model, start) + (_deaths(model, start, end.alive, "Meanwhile") if end else "")
    try:
        first = attractor(model, start)
        told, present = f"{_end_in_words(first)}.", first.present
    except Unsettled as error:
        first, told, present = None, f"**{error.outcome}**. {escape(str(error))}", error.present
    except BlowUp as error:
        return f"The run **blows up**. {escape(str(error))}"
    text = f"In the long run, from that start: {told}{_deaths(model, start, present, 'So' if first else 'Meanwhile')}"
    if others := _other_ends(model, start, first):
        text += f" **The end depends on the start.** Others lead to {'; or to '.join(map(_end_in_words, others))}."
    return text


def _band_in_words(band: Band) -> str:
    kind = "**travelling waves**" if band.frequency else "**stationary waves**"
    if band.high == np.inf:
        return f"With diffusion, all {kind} with $k^2$ above {band.low:.3g} grow, however short they are."
    text = (
        f"With diffusion, {kind} with $k^2$ from {band.low:.3g} to {band.high:.3g} grow; "
        f"the fastest has wavelength {band.wavelength:.3g} and growth rate {band.growth:.3g}"
    )
    return f"{text}, and swings with the period {2 * np.pi / band.frequency:.3g}." if band.frequency else f"{text}."


def _waves_in_words(model: Model, rest: Equilibrium) -> str:
    if not is_spatial(model):
        return ""
    try:
        bands = growing_waves(model, rest)
    except NotAvailable as error:
        return escape(str(error))
    return " ".join(map(_band_in_words, bands)) or "Diffusion opens no Turing band, and no band of travelling waves."


def describe(model: Model) -> str:
    """What the coexistence state and any other stable one do, and each band of waves that grows, in Markdown."""
    if model.equations.seasonal:
        return seasonal.DESCRIPTION
    try:
        rest = coexistence(model)
    except NotAvailable as error:
        return f"**No coexistence state to study.** {escape(str(error).split('. ')[0])}."
    told = [f"The coexistence state is {words(rest.state)}: **{rest.kind}**.", _waves_in_words(model, rest)]
    for other in on_face(model, tuple(range(len(model.species)))):
        if other.stable and other.state != rest.state:
            told += [f"Another is {words(other.state)}: **{other.kind}**.", _waves_in_words(model, other)]
    return " ".join(filter(None, told))


def _worth_drawing(band: Band) -> float:
    """The k² up to which a band is drawn. The long tail of a wide one would squeeze the rest."""
    if band.high == np.inf:
        return 20 * (band.low or band.fastest)
    return min(band.high, max(20 * band.low, 3 * band.fastest))


def wave_range(model: Model) -> float:
    """A range of k² that shows what matters in the dispersion relation."""
    with contextlib.suppress(NotAvailable):
        if bands := growing_waves(model):
            return 1.4 * max(map(_worth_drawing, bands))
        rest = coexistence(model)
        rate = abs(rest.eigenvalues).max()
        spread = abs(np.linalg.eigvals(well_posed(model, rest.densities)))
        if rate * spread.max() > 0:
            return float(3 * rate / np.sqrt(spread.max() * max(spread.min(), spread.max() / 1000)))
    return 1.0


def _fastest_slow_rate(eigenvalues: Array) -> float:
    """The size of the largest eigenvalue that is not stiff, or 0 if all are zero."""
    rates = np.sort(abs(eigenvalues))
    rates = rates[rates > spectrum.rounding(rates)]
    return float(rates[: 1 + np.append(rates[1:] > _STIFF * rates[:-1], True).argmax()].max(initial=0))


def time_scale(model: Model, start: Mapping[str, float]) -> float:
    """The time in which the reactions change the densities noticeably."""
    if model.equations.seasonal:
        scale, years = time_scale(model.at_time(0), start), seasons.periods(model)
        # Runs last about 150 of these. Single years stay visible, unless the densities are much slower.
        return float(np.clip(scale / 5, years[-1] / 15, years[-1])) if years else scale
    with contextlib.suppress(NotAvailable):
        start = coexistence(model).state
    rate = _fastest_slow_rate(spectrum.eigenvalues(spectrum.linearise(model, model.vector(start)).jacobian))
    return max(1 / rate if rate else scales(model).time, model.delays.max(initial=0) / 3)


def usual_duration(model: Model, start: Mapping[str, float]) -> float:
    """A length for a time series, in which a run shows what it does."""
    return float(f"{150 * time_scale(model, start):.1g}")


def _roots(ax: Axes, model: Model) -> None:
    ax.set(xlabel="growth rate (real part)", ylabel="frequency (imaginary part)", title="rightmost eigenvalues")
    with plot.or_note(ax):
        roots = coexistence(model).eigenvalues
        roots = roots[roots.real >= -_fastest_slow_rate(roots)]  # a stiff one would squeeze the others onto the axis
        ax.plot(roots.real, roots.imag, "o", color="black")
        ax.axvline(0, color=plot.GREY, linewidth=0.7)


def _has_flow(model: Model) -> bool:
    return len(model.species) == 2 and not model.delays.any() and not model.equations.seasonal


def _phase_plane(ax: Axes, model: Model, series: xr.Dataset) -> None:
    if not _has_flow(model):
        plot.phase_portrait(ax, series, None if model.equations.seasonal else model, "phase plane")
        return
    # The view takes in the origin and the equilibria nearby, between which the nullclines run.
    ax.update_datalim([(0, 0)])
    nearby = 3 * abs(series.to_dataarray().values).max(axis=1)
    with contextlib.suppress(RefugiaError):
        states = [rest.densities for rest in equilibria(model)]
        ax.update_datalim([state for state in states if (state <= nearby).all()])
    plot.phase_portrait(ax, series, model, "phase plane")
    for limits, density in zip(("xlim", "ylim"), series.values()):
        if density.min() >= 0:
            ax.set(**{limits: (0, None)})
    with contextlib.suppress(RefugiaError):
        plot.flow(ax, model)


def figure(model: Model, start: Mapping[str, float], t_end: float | None = None) -> Figure:
    """Time series, phase plane, and the dispersion relation (or the eigenvalues, if there is no diffusion)."""
    whole, (timeline, plane, waves) = plot.panels(3, height=2.9)
    t_end = t_end or usual_duration(model, start)
    try:
        series = solve(model, start, t_end, tolerance=DRAWN)
    except BlowUp as error:
        plot.note(timeline, f"blows up at t = {error.time:.4g}")
    else:
        plot.time_series(timeline, series)
        plot.legend(timeline, 2)
        if len(model.species) > 1:
            _phase_plane(plane, model, series)
        if model.equations.seasonal:
            seasonal.last_years(waves, model, series)
    if not plane.lines:
        plot.note(plane, "no phase plane")
    if model.equations.seasonal:
        return whole
    if is_spatial(model):
        plot.wave_curves(waves, dispersion, {"dispersion relation": model}, wave_range(model), "growth rate")
    else:
        _roots(waves, model)
    return whole


def show(model: Model, start: Mapping[str, float], t_end: float | None = None) -> None:
    """Display the equilibria, the verdict on coexistence and the figure."""
    if totals := conserved(model):
        say(totals)
    if model.equations.seasonal:
        third = "the end of the run enlarged, with a grey line at each whole period if the rates have one"
    else:
        with explained("The table of equilibria"):
            say(equilibrium_table(model))
        third = "the growth rate of each wave" if is_spatial(model) else "the rightmost eigenvalues"
        third += " at the coexistence state"
    say(describe(model))
    caption = f"A run from {words(start)}, and {third}. In the phase plane the last quarter of the run is black."
    if not model.equations.seasonal:
        caption += " Filled dots are stable equilibria, and open dots are the others."
    if _has_flow(model):
        caption += " Arrows show the flow. On its nullcline, a line in its colour, a species does not change."
    alt = f"Three panels: densities against time, the phase plane, and {third}."
    plot.show(figure(model, start, t_end), "At your values", caption, alt)


def stability_map(model: Model, axes: Mapping[str, Array]) -> xr.DataArray:
    """The regions over two evenly spaced axes. Notebooks that an earlier release wrote call this for a delay."""
    ranges = {name: (values[0], values[-1]) for name, values in axes.items()}
    return region_map(model, ranges, max(map(len, axes.values()))).region


def _rounded(size: float) -> float:
    return float(f"{size:.2g}")


def pattern_run(
    model: Model,
    start: Mapping[str, float],
    cells: int,
    seed: int,
    brief: bool = False,
    settings: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """A square run whose cell size and length suit the fastest wave, within any `dx` and `t_end` of the settings."""
    held, bands = model.at_time(0), []
    with contextlib.suppress(NotAvailable):
        bands = growing_waves(held)
        if not model.equations.seasonal:
            start = coexistence(model).state
    scale = time_scale(model, start)
    if bands:
        dx = bands[0].wavelength / 10
        foldings = 10 if bands[0].frequency else 30  # Waves that oscillate need no time to settle.
        t_end = np.clip(foldings / bands[0].growth, 200 * scale, 3000 * scale)
    else:
        dx = 1 / np.sqrt(wave_range(held))
        t_end = 200 * scale
    suggested = dict(settings or model.suggested)
    dx = min(_rounded(dx), suggested.get("dx", np.inf))
    t_end = _rounded(suggested.get("t_end", t_end) / (10 if brief else 1))
    return resolved_run(model, cells, dx, t_end, initial=start, noise=0.01, seed=seed)


def pattern_figure(run: xr.Dataset) -> Figure:
    """The last frame of a 2-D run for each species."""
    columns = min(max(len(run), 2), 3)
    whole, axes = plot.panels(len(run), columns, height=0.1 + 6.4 / columns)
    for ax, name in zip(axes, map(str, run)):
        plot.field(ax, run[name].isel(t=-1), final_kind(run, name))
    return whole


def pattern_caption(run: xr.Dataset) -> str:
    """How a run was made, and whether its last frame is only a moment of an oscillation."""
    if oscillates(run):
        return f"{method(run)} The run is still oscillating, so this is one moment of it, and not a stationary pattern."
    return method(run)


def prediction(model: Model, run: xr.Dataset) -> str:
    """The pattern that theory expects in a run, in Markdown. Empty where the theory does not apply."""
    if model.equations.seasonal or model.delays.any() or len(model.species) != 2 or oscillates(run):
        return ""
    if not equilibrium_with(model, *model.species):
        return ""
    theory = predict_pattern(model)
    doubt = "" if theory.applies else f" This is only a guess, because {'; and '.join(theory.reasons)}."
    return f"Amplitude equations predict, for the first species: **{theory.kind}**.{doubt}"


def show_pattern(run: xr.Dataset) -> None:
    """Display `pattern_figure` with its caption."""
    alt = "A map of the final density of each species."
    plot.show(pattern_figure(run), "The pattern at your values", pattern_caption(run), alt)
