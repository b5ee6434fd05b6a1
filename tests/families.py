"""Random models of the usual families, in any units and any order of species."""

from dataclasses import dataclass

import numpy as np
from textbook import make

GROWTH = {"logistic": "x*(1 - x/K)", "allee": "x*(x/(A*K) - 1)*(1 - x/K)", "theta": "x*(1 - (x/K)^th)"}
RESPONSE = {
    "holling1": "{n}", "holling2": "{n}/(h + {n})", "holling3": "{n}^2/(h^2 + {n}^2)",
    "holling4": "{n}/(h + {n} + w*{n}^2)", "ivlev": "(1 - exp(-{n}/h))", "beddington": "{n}/(h + {n} + w*{p})",
    "ratio": "{n}/({n} + h*{p})",
}  # fmt: skip
RANGES = {
    "K": (0.5, 5), "A": (0.05, 0.4), "th": (0.3, 3), "h": (0.3, 2), "w": (0.1, 1), "a": (0.3, 2), "e": (0.3, 1),
    "d": (0.05, 0.5), "b": (0.1, 1), "g": (0.01, 0.2), "c1": (0.3, 1.8), "c2": (0.3, 1.8), "s": (1, 12),
}  # fmt: skip


@dataclass(frozen=True)
class Case:
    """Reactions in units of order one, with their values and a start."""

    family: str
    reactions: dict
    values: dict
    start: dict

    def model(self, time=1.0, units=None, reverse=False):
        """The model with times multiplied by `time`, and each density by its entry in `units`."""
        units = units or dict.fromkeys(self.reactions, 1.0)
        scaled = {}
        for name, text in self.reactions.items():
            for species in self.reactions:
                text = text.replace(species, f"({species}/U{species})")
            scaled[name] = f"U{name}/T*({text})"
        order = dict(reversed(scaled.items())) if reverse else scaled
        names = {**self.values, "T": time, **{f"U{name}": unit for name, unit in units.items()}}
        # Values arrive later, so that all cases of a family share their compiled code.
        return make(order, dict.fromkeys(order, "1/T"), **dict.fromkeys(names, 1)).with_parameters(**names)

    def units(self, seed):
        """A random unit of time, and one for each density, from 1e-9 to 1e9."""
        time, *others = (10 ** np.random.default_rng(seed).uniform(-9, 9, 1 + len(self.reactions))).tolist()
        return time, dict(zip(self.reactions, others))


def random_case(seed):
    """A predator and its prey, a chain of three, or a symmetric community."""
    random = np.random.default_rng(seed)
    shape = random.choice(["pair", "chain", "rivals", "ring", "switch"], p=[0.5, 0.25, 0.1, 0.1, 0.05])
    growth, response = random.choice(list(GROWTH)), random.choice(list(RESPONSE))
    eaten, top = RESPONSE[response].format(n="X", p="Y"), RESPONSE["holling2"].format(n="Y")
    pair = {"X": f"{GROWTH[growth].replace('x', 'X')} - a*Y*{eaten}", "Y": f"e*a*Y*{eaten} - d*Y"}
    reactions = {
        "pair": pair,
        "chain": pair | {"Y": f"{pair['Y']} - b*Z*{top}", "Z": f"b*Z*{top} - g*Z"},
        "rivals": {"X": "X*(1 - X - c1*Y)", "Y": "Y*(1 - Y - c1*X)"},
        "ring": {p: f"{p}*(1 - {p} - c1*{q} - c2*{r})" for p, q, r in ("XYZ", "YZX", "ZXY")},
        "switch": {p: f"s/(1 + {q}^3) - {p}" for p, q in ("XZ", "YX", "ZY")},
    }[shape]
    values = {name: float(np.exp(random.uniform(*np.log(limits)))) for name, limits in RANGES.items()}
    start = dict(zip(reactions, random.uniform(0.2, 1.2, 3).tolist()))
    return Case(f"{shape} {growth} {response}" if shape in ("pair", "chain") else str(shape), reactions, values, start)
