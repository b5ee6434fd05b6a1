"""The book's figures, in one style, and their export.

Each function draws on axes from `panels`; `show` finishes the figure.
"""

from .diagrams import branch_diagram, curves, cycle_branch_diagram, cycle_diagram, mark_bifurcations, peak_diagram
from .fields import colour_limits, field, patterns, space_time
from .lines import flow, phase_portrait, time_series, wave_curves
from .maps import basin_map, regions
from .style import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PINK,
    PREDATOR,
    PREY,
    RED,
    REGIONS,
    SKY,
    STYLE,
    YELLOW,
    colours,
    label,
    legend,
    mark,
    math_label,
    note,
    panels,
    png,
    show,
    steps,
    values_label,
)

__all__ = [
    "BLUE", "GREEN", "GREY", "ORANGE", "PINK", "PREDATOR", "PREY", "RED", "REGIONS", "SKY", "STYLE", "YELLOW",
    "basin_map", "flow", "cycle_branch_diagram", "mark_bifurcations", "peak_diagram",
    "branch_diagram", "colour_limits", "colours", "curves", "cycle_diagram", "field", "label", "legend", "mark",
    "math_label", "note", "panels", "patterns", "phase_portrait", "png", "regions", "show", "space_time", "steps",
    "time_series", "values_label", "wave_curves",
]  # fmt: skip
