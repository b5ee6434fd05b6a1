"""How time is made discrete in a simulation."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Scheme:
    """The method, its longest step, and the error that one "rkc" step may make."""

    method: str
    dt: float
    tolerance: float
    # Measured only where the choice was ours: the error of a uniform run, and the time for which it was followed.
    error: float = field(default=0.0, repr=False)
    tried_until: float = field(default=0.0, repr=False)
