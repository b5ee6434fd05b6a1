"""Conclusions: sentences about the animals, each with a check that takes any model of a chapter's form."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from ..language.equations import as_array
from ..language.model import Model
from ..support.errors import RefugiaError, RefugiaWarning
from ..support.files import PathLike
from ..typeset import escape, one_line, plain, say_and_record
from .cells import defined_in, read

HOLDS, FAILS, ABSENT, UNSETTLED = "holds", "fails", "does not arise", "not settled"


class Result(NamedTuple):
    """The `status` of a conclusion for one model, and the `evidence` for it in Markdown.

    It is true only if it holds. So `first and second` gives the first of two results that does not, or else the last.
    """

    status: str
    evidence: str

    def __bool__(self) -> bool:
        return self.status == HOLDS

    def __str__(self) -> str:
        return f"**{self.status}**: {self.evidence}".removesuffix(": ")


def judged(holds: Any, evidence: str = "") -> Result:
    """The result of a check whose question has arisen."""
    return Result(HOLDS if holds else FAILS, evidence)


def absent(reason: str) -> Result:
    """The result where a conclusion has nothing to speak of, as where there are no cycles for a refuge to end."""
    return Result(ABSENT, reason)


def truth(name: str, value: Any) -> bool:
    """`value` as a bool, if it is one of Python's, NumPy's, xarray's or SymPy's, or a check that is decided."""
    is_decided = isinstance(value, Result) and value.status in (HOLDS, FAILS)
    if not is_decided and repr(as_array(value).tolist()) not in ("True", "False"):
        raise RefugiaError(f"The check of {name!r} must give True or False, not {repr(value)[:40]}. Use a comparison.")
    return bool(value)


@dataclass(frozen=True)
class Conclusion:
    """A `sentence` about the animals, a short `name` for it, and the `check` that tries it on a model.

    The check returns True or False, or a `Result` with its evidence; `rf.checks` has ready ones. If it rests on a
    predicted pattern, `simulated` asks the same by simulation. A `slow` check has no place under a slider. The
    sentences that `lead` open the chapter's page, and the first of them is on its card.

    >>> import refugia as rf
    >>> calm = rf.Conclusion("calm", "A refuge ends the cycles.", lambda model: rf.checks.calms(model, "m"))
    >>> [calm.at(rf.load("chakraborty2017").with_parameters(K=K)).status for K in (3, 1)]
    ['holds', 'does not arise']
    """

    name: str
    sentence: str
    check: Callable[[Model], Result | bool]
    simulated: Callable[[Model], Result | bool] | None = None
    slow: bool = False
    lead: bool = False

    def at(self, model: Model, simulate: bool = False) -> Result:
        """The result for a model, by simulation if that is asked for and offered.

        A check that stops, or whose computation comes with a warning, is "not settled", and gives the reason.
        """
        check = self.simulated if simulate and self.simulated else self.check
        try:
            with warnings.catch_warnings(action="error", category=RefugiaWarning):
                found = check(model)
        except (RefugiaError, RefugiaWarning) as error:
            return Result(UNSETTLED, escape(str(error)))
        return found if isinstance(found, Result) else judged(truth(self.name, found))


def by_name(conclusions: Sequence[Conclusion]) -> dict[str, Conclusion]:
    """The conclusions under their names, which must differ, or one would be lost."""
    found = {each.name: each for each in conclusions}
    if len(found) < len(conclusions):
        raise RefugiaError("Two conclusions have the same name. Give each a name of its own.")
    return found


def lines(results: Mapping[Conclusion, Result]) -> list[str]:
    """Each status, with its sentence and its evidence, in plain text."""
    told = (f"{status}: {each.sentence} ({evidence})" for each, (status, evidence) in results.items())
    return [plain(line.removesuffix(" ()")) for line in told]


def record(results: Mapping[Conclusion, Result]) -> list[dict[str, Any]]:
    """What a notebook keeps of its conclusions. The site's cards, leads and report are all made from this."""
    return [
        {"name": each.name, "sentence": each.sentence, "lead": each.lead, **result._asdict()}
        for each, result in results.items()
    ]


def show(results: Mapping[Conclusion, Result], remarks: Mapping[str, str] | None = None) -> None:
    """Display each sentence with its evidence, and with any remark that has its name."""
    markdown = []
    for each, (status, evidence) in results.items():
        found = [f"**{each.sentence}**", f"*Here: {status}.*" * (status != HOLDS)]
        found += [evidence and f"Here {evidence}.", (remarks or {}).get(each.name, "")]
        markdown.append(f"- {one_line(' '.join(found))}")
    statuses = "\n".join(f"{each.name}: {result.status}" for each, result in results.items())
    say_and_record("\n".join(markdown), statuses, results=record(results))


def conclusions_of(paper: PathLike) -> dict[str, Conclusion]:
    """The conclusions of a bundled paper's chapter, or of a notebook of your own, by name.

    It runs the notebook's cell that is tagged `conclusion-checks`. So give it only a notebook that you trust.

    >>> import refugia as rf
    >>> rf.conclusions_of("sahoo2015")["delay starts cycles"].at(rf.load("sahoo2015")).status
    'holds'
    """
    return by_name(defined_in(read(paper), "conclusion-checks", "conclusions"))
