"""Features that models often have and Refugia lacks. Their usual words get a message that says so."""

import re
from collections.abc import Collection

from ..support.errors import RefugiaError, one_of

# The lab reads this table too, so the patterns must mean the same in JavaScript.
FEATURES = {
    r"rand[nu]?|random|r?norm(al)?|gauss(ian)?|(r?unif|uniform)|poisson|noise|wiener|stochastic(ity)?|dW\w*": (
        "Refugia has no noise in its equations. Only the start of a simulation can be random"
    ),
    r"advection|convection|velocity|flow|wind|current|transport": (
        "Refugia has no advection by a wind or a current. Species move only as [diffusion] says"
    ),
    r"grad(ient)?|div|diff|deriv(ative)?|nabla|lap(lace|lacian)?|del2|[∇∂]|d[xy]|\w+_(xx?|yy?)|(chemo)?taxis": (
        "Refugia has no advection, and no derivatives in formulas. Write diffusion and taxis under [diffusion]"
    ),
    r"non_?local|int(egral|egrate)?|∫|conv(olve|olution)?|kernels?|mean|average|avg": (
        "Refugia has no nonlocal terms or distributed delays. A rate depends on the densities in its own place, "
        "now or a fixed time ago"
    ),
    r"if(else)?|where|piecewise|heaviside|step|sign|floor|ceil|round|mod|[<>≤≥]|events?|impulses?": (
        "Refugia has no conditions or jumps in density. Write a threshold with min, max or tanh, and a stretch of "
        "time with season"
    ),
}


def refuse(word: str) -> None:
    """Refuse a word that has no meaning in the model, if it names one of the `FEATURES`."""
    for pattern, message in FEATURES.items():
        if re.fullmatch(pattern, word, re.IGNORECASE):
            raise RefugiaError(f"{word!r} cannot be read. {message}. If it is a name of your own, declare it.")


def require_known(kind: str, name: str, known: Collection[str]) -> None:
    """Refuse a key of a model file that is not among the `known` ones."""
    if name not in known:
        refuse(name)
    one_of(kind, name, known)
