"""Everything that the browser lab knows about the models, derived from their files."""

import base64
import functools
import json
import tomllib
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import contourpy
import matplotlib as mpl
import numpy as np
import sympy as sp
import xarray as xr
from scipy import ndimage

import refugia as rf
from refugia import plot
from refugia.language import printer

SOURCE = Path(__file__).parent.parent / "lab"
MAP_POINTS = 200

JAVASCRIPT = printer.Dialect("const {} = {};", "Math.pow({}, {})", "Math.{}({})", {})
GLSL = printer.Dialect("float {} = {};", "pow({}, {})", "{}({})", {}, tiny="1e-30")  # within single precision

Setup = Mapping[str, Any]


def setups() -> dict[str, Setup]:
    """The lab's own choices for each model."""
    return tomllib.loads((SOURCE / "presets.toml").read_text(encoding="utf-8"))


def _body(
    model: rf.Model,
    formulas: Sequence[sp.Expr],
    dialect: printer.Dialect,
    result: str,
    guarded: bool = False,
    painted: Collection[sp.Symbol] = (),
) -> str:
    """A function body in terms of the arrays `x` and `p`. In a refuge, `painted` parameters come from `inside`."""
    names, inputs = model.equations.names, []
    for symbol in sorted({symbol for formula in formulas for symbol in formula.free_symbols}, key=names.__getitem__):
        array, index = names[symbol][0], names[symbol][1:]
        choice = f"isInside ? inside[{index}] : " if symbol in painted else ""
        inputs.append(dialect.assign.format(names[symbol], f"{choice}{array}[{index}]"))
    lines, results = printer.statements(formulas, names, dialect, guarded)
    return "{\n  " + "\n  ".join([*inputs, *lines, f"return {result.format(', '.join(results))};"]) + "\n}"


def _resolved_parameters(model: rf.Model) -> list[sp.Expr]:
    """Each parameter in terms of those that are plain numbers."""
    symbols = model.equations.parameters
    derived = {symbol: each.formula for symbol, each in zip(symbols, model.declared) if not each.formula.is_number}
    resolved = list(symbols)
    for _ in derived:
        resolved = [formula.xreplace(derived) for formula in resolved]
    return resolved


def javascript(model: rf.Model) -> str:
    """An object of functions. Matrices are flat, row by row.

    In the argument of `rates` and the columns of `slopes`, delayed values follow the present ones.
    """
    equations = model.equations
    slopes = equations.at_rest(sp.Matrix(equations.reactions).jacobian(equations.variables))
    functions = {
        "parameters(p)": _body(model, _resolved_parameters(model), JAVASCRIPT, "[{}]"),
        "rates(x, p)": _body(model, equations.reactions, JAVASCRIPT, "[{}]", guarded=True),
        "jacobian(x, p)": _body(model, list(equations.steady_jacobian), JAVASCRIPT, "[{}]"),
        "slopes(x, p)": _body(model, list(slopes), JAVASCRIPT, "[{}]"),
        "diffusion(p)": _body(model, list(equations.diffusion), JAVASCRIPT, "[{}]"),
        "lags(p)": _body(model, equations.lags, JAVASCRIPT, "[{}]"),
    }
    return "{" + ",\n".join(f"{head} {body}" for head, body in functions.items()) + "}"


def glsl(model: rf.Model, refuge: str) -> str:
    """The reactions and the diffusion matrix of a model with two species. The parameter `refuge` can be painted."""
    equations = model.equations
    chosen = equations.parameters[list(model.parameters).index(refuge)]
    painted = {name for name, formula in zip(equations.parameters, _resolved_parameters(model)) if formula.has(chosen)}
    if equations.diffusion.has(*painted):
        raise rf.RefugiaError(f"The lab cannot paint {refuge}, because diffusion depends on it. Choose another.")
    return "\n".join(
        [
            f"uniform float p[{len(model.declared)}], inside[{len(model.declared)}];",
            "vec2 rates(vec2 x, bool isInside) " + _body(model, equations.reactions, GLSL, "vec2({})", True, painted),
            # GLSL fills a matrix column by column.
            "mat2 diffusion() " + _body(model, list(equations.diffusion.T), GLSL, "mat2({})"),
        ]
    )


def _regions(model: rf.Model, axes: Sequence[str]) -> list[dict[str, Any]]:
    """Each region's outlines, and the place with most room for its label, on the unit square."""
    region = rf.region_map(model, {name: model.parameter(name).slider for name in axes}, MAP_POINTS).region.values
    names, unit = np.unique(region), np.linspace(0, 1, MAP_POINTS)
    # Blurring by a cell turns the staircase of the grid into a smooth outline.
    weights = np.array([ndimage.gaussian_filter(1.0 * (region == name), 1.2) for name in names])
    found = []
    for index, name in enumerate(names):
        lead = weights[index] - np.delete(weights, index, axis=0).max(axis=0, initial=0)
        shapes = contourpy.contour_generator(unit, unit, lead, fill_type="OuterOffset").filled(0, 2)
        rings = [ring for points, offsets in zip(*shapes) for ring in np.split(points, offsets[1:-1])]
        # Labels are wide, so room above and below counts for more.
        room = ndimage.distance_transform_edt(np.pad(region == name, 1), sampling=(2.5, 1))[1:-1, 1:-1]
        row, column = np.unravel_index(room.argmax(), room.shape)
        found.append(
            {
                "name": str(name),
                "colour": plot.REGIONS[name],
                "rings": [ring.round(4).tolist() for ring in rings],
                "label": {"at": [unit[column], unit[row]], "room": room[row, column] / MAP_POINTS},
            }
        )
    return found


def _presets(model: rf.Model, setup: Setup) -> list[dict[str, Any]]:
    for label, values in setup["presets"].items():
        for name, value in values.items():
            limits = model.parameter(name).slider
            if limits is None or not limits[0] <= value <= limits[1]:
                raise rf.RefugiaError(f"The lab's preset {label!r} sets {name} = {value}, which no slider reaches.")
    return [{"label": label, "values": values} for label, values in setup["presets"].items()]


@functools.cache
def _opening_run(name: str) -> xr.Dataset:
    """The pattern of a spatial model's first preset, as it grows."""
    setup = setups()[name]
    model = rf.load(name).with_parameters(**next(iter(setup["presets"].values())))
    shape, dx = (setup["field"]["cells"],) * 2, dict(model.suggested)["dx"]
    return rf.simulate(model, shape, dx, setup["field"]["recording"], seed=0, frames=11, progress=False)


def _pattern(name: str) -> dict[str, Any]:
    """The grown pattern at a byte for each density, which is about as fine as the noise that a start adds."""
    fields = _opening_run(name).isel(t=-1).to_dataarray().values
    levels = np.array([np.rint(255 * (field - field.min()) / np.ptp(field)) for field in fields], np.uint8)
    return {"limits": [[field.min(), field.max()] for field in fields], "levels": base64.b64encode(levels).decode()}


def describe(name: str, setup: Setup) -> dict[str, Any]:
    """One model's data for the browser."""
    model = rf.load(name)
    species = zip(model.species, model.roles, model.start, plot.colours(len(model.species)))
    data = {
        **setup,
        "name": name,
        "species": [dict(zip(("name", "role", "start", "colour"), each)) for each in species],
        "defaults": dict(model.parameters),
        "sliders": [
            {"name": each.name, "description": each.description, "limits": each.slider}
            for each in model.declared
            if each.slider
        ],
        "presets": _presets(model, setup),
    }
    if "field" in setup:
        painted, dx = setup["refuge"]["parameter"], dict(model.suggested)["dx"]
        data["field"] = {**setup["field"], "dx": dx, "glsl": glsl(model, painted), "pattern": _pattern(name)}
        data["refuge"] = {**setup["refuge"], "limits": model.parameter(painted).slider}
        data["regions"] = _regions(model, setup["field"]["map"])
    return data


def models_module() -> str:
    """The source of the module `models.js`."""
    entries = [
        f"{{...{json.dumps(describe(name, setup), separators=(',', ':'))},\n...{javascript(rf.load(name))}}}"
        for name, setup in setups().items()
    ]
    palette = mpl.colormaps[plot.STYLE["image.cmap"]](np.arange(256), bytes=True).tolist()
    return f"export const PALETTE = {palette};\nexport const MODELS = [{','.join(entries)}];\n"


def record_animations(folder: Path) -> None:
    """The opening run of each spatial model, for browsers that cannot compute one."""
    for name, setup in setups().items():
        if "field" in setup:
            rf.save_animation(_opening_run(name), folder / f"{name}.webp", fps=3)
