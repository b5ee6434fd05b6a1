"""A paper's checkable statements, each with a computed verdict."""

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal, InvalidOperation
from typing import Any

import IPython

from .. import typeset
from ..language.model import Model
from ..support.errors import RefugiaError
from ..support.progress import in_batch_notebook
from . import audit
from .audit import CONSISTENT, DIFFERS, INAPPLICABLE, REPRODUCED, UNCHECKED, UNDECIDED, Claim, Finding
from .conclusions import Result, truth
from .printed import formulas_agree, values_of

Why = str | Finding

_SLACK = 1e-9  # of the last printed digit, so that rounding does not decide a tie


@dataclass
class Claims:
    """The claims of one chapter. If they do not `apply`, because values were changed, no verdict is given.

    `scope` qualifies every verdict, such as "for the reconstruction". A `reconstruction` can neither reproduce a
    paper nor fault it: what holds for it is consistent, and what fails is undecided.
    In each check, `why` explains a difference; rows that differ for one reason share one `Finding`.
    `hindsight` names a limit, range or reading that was chosen with the result known.
    """

    apply: bool = True
    scope: str = ""
    entries: dict[str, Claim] = field(default_factory=dict)
    reconstruction: bool = False
    conclusions: dict[str, str] = field(default_factory=dict)
    _executions: dict[str, int] = field(default_factory=dict, repr=False)

    def _add(self, where: str, paper: str, ours: Any, verdict: str, why: Why = "", **details: Any) -> None:
        # A reader who runs a cell again replaces its claims. Any other repeat would lose one.
        execution = 0 if in_batch_notebook() else getattr(IPython.get_ipython(), "execution_count", 0)
        if self._executions.get(where) == execution:
            raise RefugiaError(f"Two claims have the label {where!r}. Give each a label of its own.")
        self._executions[where] = execution

        if self.reconstruction:
            verdict = {REPRODUCED: CONSISTENT, DIFFERS: UNDECIDED}.get(verdict, verdict)
        verdict = verdict if self.apply else INAPPLICABLE
        finding = (
            why
            if isinstance(why, Finding)
            else Finding(where, why or f"The paper has {paper}, and we find {typeset.words(ours)}.", None)
        )
        if verdict == DIFFERS:
            details["finding"] = finding
        text = finding.why if verdict in (DIFFERS, UNDECIDED) else ""
        self.entries[where] = Claim(where, paper, typeset.words(ours), verdict, text, **details)

    def statement(self, where: str, paper: str, ours: Any, holds: Any, why: Why = "", *, hindsight: str = "") -> None:
        """A statement in words, and whether the computation bears it out."""
        self._add(where, paper, ours, REPRODUCED if truth(where, holds) else DIFFERS, why, hindsight=hindsight)

    def simulated(
        self,
        where: str,
        paper: str,
        ours: Any,
        check: Callable[[Any], Any],
        result: Any,
        controls: Mapping[str, Any],
        why: Why = "",
        *,
        hindsight: str = "",
        left_open: bool = False,
    ) -> None:
        """A statement about a simulation: `check` must accept `result`, and reject each of the named `controls`.

        With `left_open`, a failure may be due to something that the paper does not state, and is undecided.
        """
        if not controls:
            raise RefugiaError(f"The check of {where!r} has no control. Give one that it must reject.")
        passed = [name for name, control in controls.items() if self.apply and truth(where, check(control))]
        if passed:
            raise RefugiaError(f"The check of {where!r} is also passed by {', '.join(passed)}. Make it stricter.")
        verdict = REPRODUCED if truth(where, check(result)) else UNDECIDED if left_open else DIFFERS
        self._add(where, paper, ours, verdict, why, hindsight=hindsight, controls=tuple(controls))

    def readings(
        self,
        where: str,
        paper: str,
        ours: Any,
        holds: Mapping[str, Any],
        why: Why = "",
        *,
        hindsight: str = "",
    ) -> None:
        """A statement that can be read in several ways, and whether it `holds` for each. A split is undecided."""
        if len(holds) < 2:
            raise RefugiaError(f"Give at least two readings of {where!r}, or use statement.")
        found = [truth(where, each) for each in holds.values()]
        verdict = REPRODUCED if all(found) else UNDECIDED if any(found) else DIFFERS
        each = "; ".join(f"{'holds' if right else 'fails'} {name}" for name, right in zip(holds, found))
        self._add(where, paper, f"{typeset.words(ours)} ({each})", verdict, why, hindsight=hindsight)

    def undecided(self, where: str, paper: str, ours: Any, why: str) -> None:
        """A statement whose truth turns on something that the paper leaves open, or that our copy lacks."""
        self._add(where, paper, ours, UNDECIDED, why)

    def number(self, where: str, paper: str, ours: float | None, why: Why = "") -> None:
        """A number as printed. It is reproduced if ours gives those digits when rounded or cut off."""
        try:
            paper = paper.replace("−", "-")
            unit = 10.0 ** int(Decimal(paper.strip()).as_tuple().exponent)
        except (InvalidOperation, AttributeError, ValueError):
            raise RefugiaError(f'Give the number as printed, in quotes, such as "0.050", not {paper!r}.') from None
        ours = math.nan if ours is None else float(ours)
        beyond = (ours - float(paper)) / math.copysign(unit, float(paper))
        holds = -0.5 - _SLACK <= beyond < 1 - _SLACK
        digits = len(Decimal(paper).as_tuple().digits) + 2
        shown = "none" if math.isnan(ours) else f"{ours:.{max(digits, 5)}g}"
        shown += " (agrees if cut off, not if rounded)" if holds and beyond > 0.5 else ""
        tolerance = f"{paper} (last digit {unit:g})"
        value = None if math.isnan(ours) else ours
        self._add(where, tolerance, shown, REPRODUCED if holds else DIFFERS, why, value=value)

    def formula(
        self,
        where: str,
        printed: Callable[[Model], Any],
        derived: Callable[[Model], Any],
        models: Sequence[Model],
        why: Why = "",
    ) -> None:
        """A printed formula or condition against the derived one, at many sets of parameter values.

        One set is not enough: a missing factor does not show where it equals 1.
        """
        if not models:
            self.unchecked(where, "a formula", "no parameter values at which it is defined")
            return
        agree = sum(formulas_agree(printed, derived, model) for model in models)
        kind = "a condition" if values_of(derived, models[0]).dtype == bool else "a formula"
        found = f"agrees at {agree} of {len(models)} sets of values"
        self.statement(where, kind, found, agree == len(models), why)

    def implication(
        self,
        where: str,
        condition: Callable[[Model], Any],
        consequence: Callable[[Model], Any],
        models: Sequence[Model],
        why: Why = "",
    ) -> None:
        """A printed sufficient condition: wherever it holds among the models, the consequence must too."""

        def holds(found: Any) -> bool:
            """A band or an equilibrium counts if it was found. A number, or a check that is not decided, is refused."""
            return truth(where, found) if isinstance(found, float | Result) else bool(found)

        meeting = [model for model in models if holds(condition(model))]
        if not meeting:
            self.unchecked(where, "a sufficient condition", f"it holds at none of {len(models)} sets of values")
            return
        right = sum(holds(consequence(model)) for model in meeting)
        found = f"right at {right} of the {len(meeting)} sets of values that meet it"
        self.statement(where, "a sufficient condition", found, right == len(meeting), why)

    def unchecked(self, where: str, paper: str, reason: str) -> None:
        """A statement that no computation of ours can test."""
        self._add(where, paper, reason, UNCHECKED)

    def conclusion(self, sentence: str, *places: str) -> None:
        """One of the paper's own conclusions, in our words. It gets the verdict of the claims at those `places`."""
        entries = list(self.entries.values())
        if missing := [place for place in places if not audit.about(entries, place)]:
            raise RefugiaError(f"No claim has been checked at {missing[0]!r}. Check it before this conclusion.")
        self.conclusions[sentence] = audit.verdict_of(audit.about(entries, *places))

    def tally(self) -> str:
        """How many claims so far have each verdict."""
        return audit.tally(list(self.entries.values()))

    def show(self) -> None:
        """Display the findings, the open questions and the folded table."""
        claims = list(self.entries.values())
        text = "**The paper's claims do not apply here**, because this run uses other values or settings."
        text = audit.explained(claims) if self.apply else text
        folded = audit.folded_table(claims, self.scope) if claims else ""
        verdicts = "\n".join(f"{claim.where}: {claim.verdict}" for claim in claims)
        records = [dataclasses.asdict(claim) for claim in claims]
        text += f"\n\n{folded}"
        lines = [f"Claims: {self.tally()}."] * bool(self.tally())
        typeset.say_and_record(
            text, verdicts, claims=records, scope=self.scope, stands=[*self.conclusions.items()], lines=lines
        )
