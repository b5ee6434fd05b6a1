"""A paper's checkable statements, each with a computed verdict."""

import dataclasses
import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from decimal import Decimal, InvalidOperation
from typing import Any

import numpy as np
from IPython.display import display

from . import typeset
from .errors import RefugiaError
from .model import Model

REPRODUCED, DIFFERS, UNCHECKED, INAPPLICABLE = "reproduced", "differs", "cannot be checked", "does not apply"


@dataclass(frozen=True)
class Claim:
    """One statement. `where` reads "place: subject", and `why` explains a difference."""

    where: str
    paper: str
    ours: str
    verdict: str
    why: str = ""
    value: float | None = None


def table(claims: Sequence[Claim]) -> str:
    """Claims as a Markdown table."""
    rows = [(c.where, c.paper, c.ours, f"**{c.verdict}**" if c.verdict == DIFFERS else c.verdict) for c in claims]
    return typeset.table(("Where", "The paper", "We find", "Verdict"), rows)


def tally(claims: Sequence[Claim]) -> str:
    """How many claims have each verdict."""
    counts, plural = Counter(claim.verdict for claim in claims), {DIFFERS: "differ"}
    given = [verdict for verdict in (REPRODUCED, DIFFERS, UNCHECKED) if counts[verdict]]
    return ", ".join(f"{counts[v]} {plural.get(v, v) if counts[v] > 1 else v}" for v in given)


@dataclass
class Claims:
    """The claims of one chapter. If they do not `apply`, because values were changed, no verdict is given.

    `scope` qualifies every verdict, such as "for the reconstruction".
    """

    apply: bool = True
    scope: str = ""
    entries: dict[str, Claim] = field(default_factory=dict)

    def _add(self, where: str, paper: str, ours: Any, verdict: str, why: str, value: float | None = None) -> None:
        verdict = verdict if self.apply else INAPPLICABLE
        self.entries[where] = Claim(
            where, paper, typeset.words(ours), verdict, why if verdict == DIFFERS else "", value
        )

    def statement(self, where: str, paper: str, ours: Any, holds: Any, why: str = "") -> None:
        """A statement in words, and whether the computation bears it out."""
        if np.ndim(holds) or np.asarray(holds).dtype != bool:
            raise RefugiaError(f"holds must be True or False for {where!r}. Compare the result with something.")
        self._add(where, paper, ours, REPRODUCED if holds else DIFFERS, why)

    def number(self, where: str, paper: str, ours: float | None, why: str = "") -> None:
        """A number as printed. It is reproduced if ours gives those digits when rounded or cut off."""
        try:
            unit = 10.0 ** int(Decimal(paper.strip()).as_tuple().exponent)
        except (InvalidOperation, AttributeError, ValueError):
            raise RefugiaError(f'Give the number as printed, in quotes, such as "0.050", not {paper!r}.') from None
        ours = math.nan if ours is None else float(ours)
        beyond = (ours - float(paper)) / math.copysign(unit, float(paper))
        holds = -0.5 - 1e-9 <= beyond < 1 - 1e-9
        digits = len(Decimal(paper).as_tuple().digits) + 2
        shown = "none" if math.isnan(ours) else f"{ours:.{max(digits, 5)}g}"
        shown += " (the paper cuts off the digits)" if holds and beyond > 0.5 else ""
        tolerance = f"{paper} (last digit {unit:g})"
        self._add(where, tolerance, shown, REPRODUCED if holds else DIFFERS, why, None if math.isnan(ours) else ours)

    def formula(
        self,
        where: str,
        printed: Callable[[Model], Any],
        derived: Callable[[Model], Any],
        models: Sequence[Model],
        why: str = "",
    ) -> None:
        """A printed formula or condition against the derived one, at many sets of parameter values.

        One set is not enough: a missing factor does not show where it equals 1.
        """
        if not models:
            self.unchecked(where, "a formula", "no parameter values at which it is defined")
            return
        theirs, ours = (np.array([f(model) for model in models]).reshape(len(models), -1) for f in (printed, derived))
        agree = int(np.isclose(theirs + 0.0, ours + 0.0, rtol=1e-6, atol=1e-10).all(axis=1).sum())
        found = f"agrees at {agree} of {len(models)} sets of values"
        self.statement(where, "a condition" if ours.dtype == bool else "a formula", found, agree == len(models), why)

    def implication(
        self,
        where: str,
        condition: Callable[[Model], Any],
        consequence: Callable[[Model], Any],
        models: Sequence[Model],
        why: str = "",
    ) -> None:
        """A printed sufficient condition: wherever it holds among the models, the consequence must too."""
        meeting = [model for model in models if condition(model)]
        if not meeting:
            self.unchecked(where, "a sufficient condition", f"it holds at none of {len(models)} sets of values")
            return
        right = sum(bool(consequence(model)) for model in meeting)
        found = f"right at {right} of the {len(meeting)} sets of values that meet it"
        self.statement(where, "a sufficient condition", found, right == len(meeting), why)

    def unchecked(self, where: str, paper: str, reason: str) -> None:
        """A statement that no computation of ours can test."""
        self._add(where, paper, reason, UNCHECKED, "")

    def tally(self) -> str:
        """How many claims so far have each verdict."""
        return tally(list(self.entries.values()))

    def show(self) -> None:
        """Display the table, and the explanation of each difference."""
        claims = list(self.entries.values())
        summary = f"**{len(claims)} claims{' ' * bool(self.scope)}{self.scope}:** {tally(claims)}."
        if not self.apply:
            summary = "**The paper's claims do not apply here**, because this run uses other values or settings."
        parts = [summary, table(claims)]
        parts += [typeset.details(f"Why it differs. {c.where}", c.why) for c in claims if c.why]
        # nbval compares the plain text, so a changed verdict fails the tests; the report reads the metadata.
        plain = "\n".join(f"{claim.where}: {claim.verdict}" for claim in claims)
        record = {"claims": [dataclasses.asdict(claim) for claim in claims], "scope": self.scope}
        display({"text/markdown": "\n\n".join(parts), "text/plain": plain}, raw=True, metadata={"refugia": record})
