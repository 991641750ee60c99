"""Practice questions from the loaded survey: other quantities, which it pins down well."""

from contextlib import suppress
from dataclasses import dataclass

from finpop.analysis import current
from finpop.analysis.analysis import Analysis, Job
from finpop_core.base.errors import InputError
from finpop_core.base.labels import text

# The standard error may be at most a tenth of the spread between units, as in a simple sample of 100.
LEAST_EFFECTIVE_SIZE = 100
# A column that goes this closely with one being elicited would give it away.
MOST_CORRELATION = 0.7
MOST_OFFERED = 20
MOST_TRIED = 80


@dataclass(frozen=True)
class Known:
    """A quantity in words, with the survey's estimate of it."""

    quantity: str
    unit: str
    truth: float


def _elicited(analysis: Analysis) -> set[str]:
    """The columns that a real question, an opinion or the current question is about."""
    topics = [topic for topic in analysis.meeting.topics if not topic.question.known]
    words = {each for topic in topics for each in (topic.link.column, topic.question.quantity)}
    words |= {named.variable for named in analysis.priors.values()}
    if asked := current.question(analysis.settings):
        words.add(asked.variable or "")
    spoken = {each.casefold() for each in words if each}
    book = analysis.codebook()
    return {name for name in analysis.frame() if {name.casefold(), book.of(name).label.casefold()} & spoken}


def _is_apart(analysis: Analysis, name: str, elicited: set[str]) -> bool:
    numeric = analysis.frame()[[name, *elicited]].head(20_000).select_dtypes(["number", "bool"])
    return name not in numeric or not (numeric.corr()[name].drop(name).abs() > MOST_CORRELATION).any()


def _known(analysis: Analysis, name: str) -> Known | None:
    profile = analysis.stage().profile(name)
    variable = analysis.codebook().of(name)
    distinct = profile.distinct
    is_share = not profile.numeric or profile.yes_or_no or distinct <= 2
    # A share needs few categories, and a mean needs numbers that are not codes.
    unsuited = distinct > 8 if is_share else distinct < 10 or variable.values
    if unsuited or profile.technical or profile.filled < 0.9 or analysis.doubts([name]):
        return None
    table = analysis.run(Job("direct", {"variable": name, "statistic": "proportion" if is_share else "mean"})).table
    row = table.loc[table["estimate"].idxmax()]
    if row["flag"] or not row["n"] / max(row["deff"], 1e-9) >= LEAST_EFFECTIVE_SIZE:
        return None
    label = (variable.label or name)[:70]
    estimate = row["estimate"]
    if is_share:
        return Known(f"the share with '{text(row.get('category', 'yes'))[:25]}' for {label}", "%", 100 * estimate)
    return Known(f"the average of {label}", "", estimate)


def candidates(analysis: Analysis) -> list[Known]:
    """In the order of the columns. The design's columns are left out, and so is whatever is being elicited."""
    elicited = _elicited(analysis)
    apart = elicited | set(analysis.design.columns)
    found: list[Known] = []
    for name in [name for name in analysis.frame() if name not in apart][:MOST_TRIED]:
        with suppress(InputError):
            if _is_apart(analysis, name, elicited) and (known := _known(analysis, name)):
                found.append(known)
        if len(found) == MOST_OFFERED:
            break
    return found
