"""What the lab refuses although the package takes it. The lab reads the same numbers."""

import ast
from collections.abc import Iterable
from typing import Any

from ..language import parser
from ..language.model import Model
from ..language.notation import quoted
from ..support import files
from ..support.errors import RefugiaError

_COUNTED = {
    "species": (12, "entries of species"),
    "parameters": (80, "entries of parameters"),
    "definitions": (40, "entries of definitions"),
    "diffusion": (144, "entries of diffusion"),
    "simulation": (8, "entries of simulation"),
    "delays": (4, "different delays"),
    "steps": (1500, "steps of arithmetic"),
    "size": (parser.MAX_SIZE, "numbers, names and signs in a formula, with its definitions written out"),
    "link": (100_000, "characters in a link"),
}
LIMITS = {name: limit for name, (limit, _) in _COUNTED.items()} | {"file": files.MAX_BYTES}


def _steps(formulas: Iterable[str]) -> int:
    """How many different parts some formulas have, as they are written. The lab computes each of them once."""
    parts = set()
    for source in map(quoted, formulas):
        nodes = (node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.expr))
        parts |= {source[node.col_offset : node.end_col_offset] for node in nodes}
    return len(parts)


def require_room(model: Model, source: dict[str, Any], link: str) -> None:
    """Refuse a model that the lab would refuse, given as the lab's `source` and its `link`."""
    counts = {table: len(rows) for table, rows in source.items() if table in _COUNTED} | {"link": len(link)}
    sizes: dict[str, int] = {}

    def size(formula: str) -> int:
        return sum(
            sizes.get(token, 1) for token in parser.TOKEN.findall(parser.normalise(formula)) if token not in "(),"
        )

    for row in source["definitions"]:
        sizes[row["name"]] = size(row["formula"])
    formulas = [
        row["formula"] for table in ("parameters", "definitions", "species", "diffusion") for row in source[table]
    ]
    formulas += [row.get("initial", "1") for row in source["species"]]
    counts |= {"delays": len(model.equations.lags), "steps": _steps(formulas), "size": max(map(size, formulas))}
    for name, (limit, what) in _COUNTED.items():
        if counts[name] > limit:
            raise RefugiaError(f"The lab takes at most {limit:,} {what}, and {model.name} has more. Use the package.")
