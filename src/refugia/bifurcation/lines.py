"""The lines across a plane of two parameters on which curves are picked up. Each is a chart with one axis."""

import itertools

import numpy as np
from scipy import ndimage

from ..support.errors import whole
from .axis import Axis
from .census import census
from .chart import Chart, chart_over

_ENDS = 0.0013, 0.9983  # These keep off the edges and off round numbers, where models tend to be degenerate.
_MAP = np.linspace(*_ENDS, 81)


def _line(chart: Chart, s: float, varied: Axis, fixed: Axis) -> Chart:
    """The line on which one parameter is `fixed` at the coordinate `s`."""
    return chart_over(Chart(chart.model, (fixed,)).at(s), (varied.name, varied.limits))


def scan_lines(chart: Chart, count: int) -> list[Chart]:
    """So many evenly spaced lines in each direction."""
    places = np.linspace(*_ENDS, whole("lines", count, 2))
    return [_line(chart, s, varied, fixed) for fixed, varied in itertools.permutations(chart.axes) for s in places]


def lines_through_islands(chart: Chart, count: int) -> list[Chart]:
    """A line through each patch of a coarse map that the `scan_lines` pass by. A closed curve borders it."""
    is_crossed = np.zeros((len(_MAP), len(_MAP)), bool)
    places = np.linspace(0, len(_MAP) - 1, count).round().astype(int)
    is_crossed[places] = is_crossed[:, places] = True
    lines = []
    for counts in census(chart.model, chart.parameters(np.dstack(np.meshgrid(_MAP, _MAP)))):
        for is_alike in np.equal.outer(np.unique(counts), counts):
            patches, _ = ndimage.label(is_alike, np.ones((3, 3)))
            # A thin wedge between two curves breaks up into specks, which are left out.
            is_solid = ndimage.binary_erosion(is_alike, np.ones((2, 2)))
            for patch in ndimage.find_objects(patches):
                if is_solid[patch].any() and not is_crossed[patch].any():
                    row = (patch[0].start + patch[0].stop) // 2
                    is_crossed[row] = True
                    lines.append(_line(chart, _MAP[row], *chart.axes))
    return lines
