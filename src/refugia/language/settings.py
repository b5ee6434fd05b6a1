"""The settings of a notebook that are not parameters of its model."""

from dataclasses import dataclass
from typing import Any

from ..support.errors import whole
from .model import Interval, read_formula


@dataclass(frozen=True)
class Setting:
    """What a setting means, and which values it takes."""

    description: str
    valid: Interval
    integer: bool = False

    def read(self, name: str, value: Any) -> float:
        """The checked value. Text such as "1e-3" or "1/3" is read as a number."""
        number = float(read_formula(value, {}))
        self.valid.require(name, number)
        return whole(name, number, 0) if self.integer else number


SETTINGS = {
    "cells": Setting("cells along each side of a 2-D grid", Interval(8, 2000, "[]"), integer=True),
    "dx": Setting("width of a cell in 2-D", Interval(0)),
    "dt": Setting("Euler time step in 2-D", Interval(0)),
    "t_end": Setting("length of a 2-D run", Interval(0)),
    "points": Setting("cells of a 1-D grid", Interval(16, 20000, "[]"), integer=True),
    "length": Setting("length of the 1-D domain", Interval(0)),
    "t_series": Setting("length of a time series", Interval(0, 1e6, "(]")),
    "seed": Setting("seed of the initial noise", Interval(0, 2.0**32, "[)"), integer=True),
}
INITIAL = Setting("initial density", Interval(0, brackets="[)"))
