"""The checks that several chapters' conclusions share, and the parts to write one's own.

Each raises one parameter from 0, or from the start of its range, and keeps the others. Those about cycles and
extinction look at where runs end.
"""

from collections.abc import Callable

import numpy as np
import xarray as xr

from ..bifurcation.profiles import Span, profile, scanned_values
from ..language.model import Model
from ..language.notation import latex
from ..patterns.amplitude import predict_pattern
from ..patterns.classify import classify
from ..stability.delays import delay_names
from ..stability.dispersion import turing_band
from ..stability.equilibria import equilibrium_with
from ..stability.scales import scales
from ..support.errors import NotAvailable, one_of
from ..support.reuse import reused
from .conclusions import ABSENT, FAILS, HOLDS, UNSETTLED, Result, absent, judged
from .endings import UNBOUNDED, Stretch, ending, endings
from .grids import resolved_run

__all__ = [
    "ABSENT", "FAILS", "HOLDS", "PATTERNS", "UNSETTLED", "Result", "absent", "calms", "creates_patterns", "drives_out",
    "ending", "endings", "erases_patterns", "judged", "makes_patterns", "predicted", "profile", "reused",
    "shifts_pattern", "simulated", "source", "stretch", "unsettles", "value",
]  # fmt: skip

Namer = Callable[[Model], str]

PATTERNS = ("spots", "spots-stripes", "stripes", "stripes-holes", "holes")
_FIELDS = {
    "Turing": {"waves": "waves grow", "nowhere": "there are no patterns", "not next": "no patterns follow"},
    "uniform": {
        "waves": "no wave grows",
        "nowhere": "there is no stable, uniform coexistence",
        "not next": "no uniform coexistence follows",
    },
}
# How far inside its region a pattern is named: near the edge, or if it is too faint there, further in.
_INSIDE = np.array([0.01, 0.1])
_SIDE, _CELLS_PER_WAVE = 60, 10
_LENGTH = 100  # of a run, in times in which the fastest wave grows by the factor e
_LONGEST = 2e4  # typical times; right at onset a wave would take for ever


def value(name: str, number: float) -> str:
    """Such as "m = 0.0551", in Markdown."""
    return f"${latex(name)}$ = {number:.3g}"


def stretch(model: Model, name: str, span: Span | Stretch) -> str:
    """A stretch of a `profile` or of the `endings`, in words."""
    is_endless = span[1] == np.inf or (not isinstance(span, Stretch) and span[1] == profile(model, name).values[-1])
    end = "on" if is_endless else f"to {span[1]:.3g}"
    if is_endless and name in delay_names(model):  # Stability can switch again and again as a delay grows.
        end = f"to at least {scanned_values(model, name)[-1]:.3g}"
    return f"from {value(name, span[0])} {end}"


def _calm(model: Model, name: str, living: tuple[str, ...]) -> list[Stretch]:
    """The stretches in which runs come to rest with the species `living`, or else with at least two."""
    needed = {one_of("species", each, model.species) for each in living}
    fewest = len(needed) or min(2, len(model.species))
    at_rest = (part for part in endings(model, name) if not part.ending.swings and part.ending.words != UNBOUNDED)
    return [part for part in at_rest if needed <= set(part.ending.alive) and len(part.ending.alive) >= fewest]


def _no_calm(name: str, living: tuple[str, ...]) -> str:
    who = " and ".join(f"${latex(each)}$" for each in living) or "two species"
    return f"no ${latex(name)}$ lets {who} rest together"


def _told(model: Model, name: str, part: Stretch) -> str:
    return f"runs end with *{part.ending.words}* {stretch(model, name, part)}"


def calms(model: Model, name: str, *living: str) -> Result:
    """Whether the cycles at 0 give way to a rest at which the species `living` live, by default any two."""
    lowest, second = scanned_values(model, name)[:2]
    first = None
    if lowest in model.parameter(name).valid:
        # Two runs may save the whole scan. One would not do, since at its very first value a model can be degenerate.
        bare, above = (ending(model.with_parameters(**{name: each})) for each in (lowest, second))
        first = bare if bare == above else None
    first = first or next((part.ending for part in endings(model, name)), None)
    if not (first and first.swings):
        found = f"*{first.words}*" if first else "no clear end"
        return absent(f"there are no cycles to end, as a run at {value(name, lowest)} gives {found}")
    if calm := _calm(model, name, living):
        return judged(True, _told(model, name, calm[0]))
    return judged(False, _no_calm(name, living))


def unsettles(model: Model, name: str, *living: str) -> Result:
    """Whether a rest at which the species `living` live, by default any two, gives way to cycles."""
    if not (calm := _calm(model, name, living)):
        return absent(_no_calm(name, living))
    if later := [part for part in endings(model, name) if part.ending.swings and part.low > calm[0].low]:
        return judged(True, _told(model, name, later[0]))
    return judged(False, f"{_told(model, name, calm[0])}, and no cycles follow")


def drives_out(model: Model, name: str, species: str) -> Result:
    """Whether a species that lives at some value is lost at all values beyond another."""
    one_of("species", species, model.species)
    living = [part for part in endings(model, name) if species in part.ending.alive]
    if not living:
        return absent(f"${latex(species)}$ survives none of our runs along ${latex(name)}$")
    if living[-1].high == np.inf:
        lost = [part for part in endings(model, name) if part not in living and part.low > living[0].low]
        return judged(False, ", but ".join(_told(model, name, part) for part in [*lost[:1], living[-1]]))
    return judged(True, f"${latex(species)}$ is lost beyond {value(name, living[-1].high)}")


def makes_patterns(model: Model, name: str) -> Result:
    """Whether waves grow on a stable state at some value."""
    scan = profile(model, name)
    if not (scan.kinds["Turing"] | scan.kinds["uniform"]).any():
        return absent(f"no ${latex(name)}$ gives a stable coexistence with well-posed movement")
    if not (spans := scan.spans("Turing")):
        return judged(False, f"no wave grows on a stable state at any ${latex(name)}$")
    return judged(True, f"waves grow {stretch(model, name, spans[0])}")


def _gives_way(model: Model, name: str, first: str, then: str) -> Result:
    """Whether the first stretch of one of the `_FIELDS` is followed by a stretch of the other."""
    scan = profile(model, name)
    if not (spans := scan.spans(first)):
        return absent(f"{_FIELDS[first]['nowhere']} at any ${latex(name)}$")
    if later := [span for span in scan.spans(then) if span[0] > spans[0][1]]:
        return judged(True, f"{_FIELDS[then]['waves']} {stretch(model, name, later[0])}")
    return judged(False, f"{_FIELDS[first]['waves']} {stretch(model, name, spans[0])}, and {_FIELDS[then]['not next']}")


def creates_patterns(model: Model, name: str) -> Result:
    """Whether a uniform coexistence gives way to patterns."""
    return _gives_way(model, name, "uniform", "Turing")


def erases_patterns(model: Model, name: str) -> Result:
    """Whether the first patterns give way to a uniform coexistence."""
    return _gives_way(model, name, "Turing", "uniform")


def predicted(model: Model) -> str:
    """The prey's pattern by amplitude equations, also where they give only a guess."""
    return predict_pattern(model).kind


def small_run(model: Model) -> xr.Dataset:
    """A run from noise on a square of six wavelengths, long enough for a pattern to take shape."""
    band = turing_band(model) if equilibrium_with(model, *model.species) else None
    if band is None:
        raise NotAvailable("There is no band of growing waves that stand still. Choose other values to see a pattern.")
    if band.high == np.inf:
        raise NotAvailable("The shortest waves all grow, so no grid suits the pattern. Let both species diffuse.")
    length = min(_LENGTH / band.growth, _LONGEST * scales(model).time)
    dx, t_end = (float(f"{size:.3g}") for size in (band.wavelength / _CELLS_PER_WAVE, length))
    return resolved_run(model, _SIDE, dx, t_end, seed=0)


def simulated(model: Model) -> str:
    """The prey's pattern at the end of a `small_run`."""
    return classify(small_run(model)[model.species[0]][-1]).kind


def source(pattern: Namer) -> str:
    """The word for where a pattern's name comes from."""
    return "theory" if pattern is predicted else "simulation"


def shifts_pattern(model: Model, name: str, towards: str, pattern: Namer) -> Result:
    """Whether the `pattern` moves towards "spots" or "holes", from one end of the Turing region to the other."""
    one_of("pattern", towards, PATTERNS)
    if not (spans := profile(model, name).spans("Turing")):
        return absent(f"there are no patterns at any ${latex(name)}$")
    low, high = max(spans, key=lambda span: span[1] - span[0])
    # The far end of an endless region is only that of the scan, and a share of that would be nowhere near the onset.
    is_endless = low > 0 and high == scanned_values(model, name)[-1] and model.parameter(name).valid.high == np.inf
    kinds, places = [], []
    for shares in (_INSIDE, 1 - _INSIDE):
        for place in low * (high / low) ** shares if is_endless else low + (high - low) * shares:
            if (kind := pattern(model.with_parameters(**{name: place}))) in PATTERNS:
                break
        kinds.append(kind)
        places.append(place)
    found = " and ".join(f"{kind} at {value(name, place)}" for kind, place in zip(kinds, places))
    evidence = f"{source(pattern)} gives {found}"
    if not set(kinds) <= set(PATTERNS):
        return Result(UNSETTLED, evidence)
    before, after = (abs(PATTERNS.index(kind) - PATTERNS.index(towards)) for kind in kinds)
    return judged(after < before, evidence)
