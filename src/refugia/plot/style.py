"""The style of the book's figures, and how a figure is made and shown."""

import base64
import contextlib
import io
import math
import os
import re
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
import xarray as xr
from IPython.display import display
from matplotlib.artist import setp
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from PIL import Image

from ..language.model import Model
from ..language.notation import latex
from ..support import files
from ..support.errors import RefugiaError
from ..support.progress import say
from . import tables

# The Okabe-Ito colours, which colour-blind readers can tell apart.
BLUE = "#0072B2"
RED = "#D55E00"
GREEN = "#009E73"
ORANGE = "#E69F00"
SKY = "#56B4E9"
PINK = "#CC79A7"
YELLOW = "#F0E442"
GREY = "#666666"
PREY, PREDATOR = BLUE, RED
REGIONS = {
    "no coexistence": "#D9D9D9", "stable": "#FFFFFF", "Turing": "#9AD2F2", "Hopf": "#F7EF8E",
    "Turing-Hopf": "#F0B08A", "saddle": "#E0AFCA", "ill-posed": "#999999", "unstable": "#F7EF8E",
}  # fmt: skip
STYLE: dict[Any, Any] = {
    "figure.constrained_layout.use": True, "figure.facecolor": "white", "figure.dpi": 100, "font.size": 10,
    "axes.titlesize": 10, "axes.spines.top": False, "axes.spines.right": False, "lines.linewidth": 1.6,
    "axes.prop_cycle": mpl.rcsetup.cycler(color=["#000000", ORANGE, GREEN, PINK, SKY, GREY]),
    "legend.frameon": False, "legend.fontsize": 9, "image.cmap": "viridis", "axes.formatter.useoffset": False,
    "hatch.linewidth": 0.6,
}  # fmt: skip
_WIDTH = 8.0  # inches
_DPI, _PRINT_DPI = 140, 250
_FAINT = "paper"  # marks the lines of `faint`
DASHES = ("-", "--", "-.", ":")


def panels(count: int = 1, columns: int | None = None, height: float = 3.0, **options: Any) -> tuple[Figure, Any]:
    """A page-wide figure and a flat array of `count` axes. `height` is that of one row, in inches."""
    mpl.rcParams.update(STYLE)
    columns = columns or min(count, 3)
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(_WIDTH, height * rows))
    axes = figure.subplots(rows, columns, squeeze=False, **options).ravel()
    for spare in axes[count:]:
        spare.remove()
    return figure, axes[:count]


def rendered(figure: Figure, dpi: float) -> Image.Image:
    """The figure as a picture."""
    file = io.BytesIO()
    figure.savefig(file, format="tiff", dpi=dpi)  # This format spends no time on compression.
    return Image.open(file).convert("RGB")


def png(figure: Figure, dpi: float = _DPI, all_colours: bool = False) -> bytes:
    """The figure as a PNG, by default with 256 colours and so a third of the usual size."""
    picture = rendered(figure, dpi)
    if not all_colours:
        picture = picture.quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
    file = io.BytesIO()
    picture.save(file, "png")
    return file.getvalue()


def save_drawing(figure: Figure, path: Path) -> None:
    """Write a figure that has been laid out as PDF or SVG. Lines and text stay sharp, and maps are pictures."""
    meshes: Any = figure.findobj(QuadMesh)
    images: Any = figure.findobj(AxesImage)
    setp(meshes, rasterized=True)
    setp(images, interpolation="none")  # The file then holds each cell once.
    # Many publishers refuse the default type of font.
    with mpl.rc_context({"pdf.fonttype": 42, "figure.constrained_layout.use": False}):
        figure.set_layout_engine(None)  # Any engine would make it be drawn twice.
        figure.savefig(path, dpi=_PRINT_DPI)
    setp(images, interpolation=None)


def save_files(figure: Figure, stem: Path) -> None:
    """Write a figure as .pdf and .svg, and the numbers behind it as .csv."""
    save_drawing(figure, stem.with_suffix(".pdf"))
    save_drawing(figure, stem.with_suffix(".svg"))
    tables.write(tables.of_figure(figure), stem.with_suffix(".csv"))


def output(figure: Figure, title: str, alt: str, all_colours: bool = False) -> tuple[dict, dict]:
    """The data and the metadata with which a notebook displays a figure.

    If the environment variable REFUGIA_EXPORT names a folder, the figure and its numbers are also written there. The
    metadata then has the name that those `files` share, which holds only the title's letters and digits.
    """
    data = {"image/png": base64.b64encode(png(figure, all_colours=all_colours)).decode()}
    picture = {"width": round(100 * figure.get_figwidth()), "alt": " ".join(alt.split())}
    record = {"figure": title}
    if folder := os.environ.get("REFUGIA_EXPORT"):
        name = "-".join(re.findall(r"[^\W_]+", title.lower()))[:60] or "figure"
        name = re.sub(r"^(?=(con|prn|aux|nul|com\d|lpt\d)$)", "figure-", name)  # Windows keeps these for devices.
        record["files"] = files.unused(Path(folder, f"{name}.pdf")).stem
        with files.atomic_folder(Path(folder)) as scratch:
            save_files(figure, scratch / record["files"])
    return data, {"image/png": picture, "refugia": record}


def show(figure: Figure, title: str, caption: str, alt: str = "", all_colours: bool = False) -> None:
    """Display a figure with its caption, which is Markdown, and text for those who cannot see it, if it differs."""
    data, metadata = output(figure, title, alt or caption, all_colours)
    display(data, raw=True, metadata=metadata)
    if any(line.get_gid() == _FAINT for ax in figure.axes for line in ax.lines):
        caption += " Faint lines are for the chapter's own values."
    say(f"**{title}.** {' '.join(caption.split())}")


@contextlib.contextmanager
def faint(ax: Axes) -> Iterator[None]:
    """Push the lines drawn inside this block into the background, as those for the paper's values in a rerun."""
    earlier = len(ax.lines)
    yield
    for line in ax.lines[earlier:]:
        name = tables.series_name(line, "line")
        line.set(alpha=0.25, zorder=1, label=f"_{name}, at the chapter's own values", gid=_FAINT)
    ax.set_prop_cycle(None)
    if legend := ax.get_legend():
        legend.remove()


@contextlib.contextmanager
def or_note(ax: Axes) -> Iterator[None]:
    """If what this block draws is not available, write the reason on the axes."""
    try:
        yield
    except RefugiaError as error:
        note(ax, textwrap.fill(str(error).split(". ")[0], 40, max_lines=6).replace("$", r"\$"))
        if not ax.lines:
            ax.set_axis_off()


def math_label(name: str) -> str:
    """A declared name for an axis or a title."""
    return f"${latex(name)}$" if name.isascii() else name


def values_label(model: Model, *names: str) -> str:
    """Some of a model's values, as in "m = 0.1, A = 14"."""
    return ", ".join(f"{math_label(name)} = {model.parameters[name]:.4g}" for name in names)


def colours(count: int) -> list[str]:
    """A colour for each species: the first is taken as the prey and the last as the predator."""
    between = [(GREEN, ORANGE, PINK, SKY, GREY)[i % 5] for i in range(count - 2)]
    return [PREY, *between, PREDATOR][:count]


def species_label(name: Any, role: str) -> str:
    plain = role.replace("$", r"\$")
    return f"{plain} {math_label(name)}" if role and role != name else math_label(name)


def label(data: xr.DataArray) -> str:
    """A species' role and name."""
    return species_label(data.name, data.attrs.get("long_name", ""))


def note(ax: Axes, text: str) -> None:
    """Words in place of a picture."""
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center", color=GREY, wrap=True)


def legend(ax: Axes, columns: int = 3) -> None:
    """A legend above the axes, where it covers nothing."""
    if handles := ax.get_legend_handles_labels()[0]:
        rows = math.ceil(len(handles) / columns)
        ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=columns, borderaxespad=0, columnspacing=1.2)
        ax.set_title(ax.get_title(), pad=8 + 14 * rows)


def steps(levels: Sequence[float]) -> mpl.colors.Normalize:
    """A colour scale on which uneven levels get evenly spaced colours."""
    return mpl.colors.BoundaryNorm(levels, 256, extend="max")


def mark(ax: Axes, points: Mapping[str, tuple[float, float]], marker: str = "o") -> None:
    """Labelled points on a map."""
    for label, place in points.items():
        ax.plot(*place, marker, color="black", ms=4, clip_on=False, zorder=6, label=f"_{label}")
        gaps = (np.array(list(points.values())) - place) / [np.ptp(ax.get_xlim()), np.ptp(ax.get_ylim())]
        crowded = any(0 < right < 0.04 and abs(up) < 0.04 for right, up in gaps)
        side: dict[str, Any] = {"xytext": (-4, 2), "ha": "right"} if crowded else {"xytext": (4, 2)}
        ax.annotate(label, place, textcoords="offset points", size=9, zorder=6, **side)
