"""What an opinion did, in words."""

from scipy import special

from finpop.workshop.feedback import implications
from finpop.workshop.meeting import ALONE
from finpop.workshop.named import NamedPrior
from finpop.workshop.reading import as_typed, in_a_line
from finpop.workshop.reopening import as_answered
from finpop_core.base.phrases import chance, number
from finpop_core.estimators.estimate import Estimate
from finpop_core.estimators.influence import Influence
from finpop_core.estimators.results import Result
from finpop_core.priors.scope import in_words

MOST_QUOTED = 9


def influence_of(result: Result) -> Influence | None:
    """None if no opinion was used, or if showing it would give away an estimate that is withheld."""
    found = result.details.get("opinion")
    withheld = "flag" not in result.table or result.table["flag"].str.contains("suppressed").any()
    return None if withheld or "comparison" in result.details else found


def as_stated(named: NamedPrior) -> str:
    """What the expert typed; or for a prior that nobody typed, what it implies."""
    if answered := as_answered(named):
        said = in_a_line(dict(list(as_typed(*answered).items())[:MOST_QUOTED]))
        who = "You" if named.expert == ALONE else named.expert
        reason = f" “{named.rationale[:200]}”" if named.rationale else ""
        return f"{who} typed: {said}.{reason}"
    return f"{named.name}. {' '.join(implications(named.prior)[:1])}"


def _figures(influence: Influence, row: int, *spreads: Estimate) -> list[str]:
    """Some of the influence's estimates, to the precision of the combined one."""
    percent = influence.question.of_shares
    return [number(each.estimate[row], influence.combined.se[row], percent=percent) for each in spreads]


def _subject(influence: Influence, row: int) -> str:
    label = influence.labels[row]
    if label != "All":
        return f"For {label}"
    return (
        "For the whole population's average" if influence.question.statistic == "mean" else "For the whole population"
    )


def sentences(influence: Influence, row: int = 0) -> list[str]:
    """The three figures with their weights, the reason if the third is not between the others, and the trust left."""
    spreads = influence.prior, influence.sample, influence.combined
    believed, sampled, combined = _figures(influence, row, *spreads)
    weight = influence.weight[row]
    rest = 1 - weight
    form = ".1%" if min(weight, rest) < 0.1 else ".0%"
    found = [
        f"{_subject(influence, row)}, the opinion says {believed} and the sample alone {sampled}. Combined they give "
        f"{combined}: the opinion carries {weight:{form}} of the weight, and the sample {rest:{form}}."
    ]
    *ends, middle = (each.estimate[row] for each in spreads)
    low, high = sorted(ends)
    if not low <= middle <= high and combined not in (believed, sampled):
        found.append(
            "That is not between the two, because the pool's members count by how well each foresaw the sample."
            if influence.experts
            else f"That is not between the two. The opinion is about {in_words(influence.per)}, and is weighed in each "
            "on its own terms: it counts most where the sample is thin, and there it may pull the other way."
        )
    if doubt := influence.doubt:
        [at_its_word] = _figures(influence, row, influence.at_its_word)
        found.append(
            f"Trust in the opinion was {1 - doubt:.0%} before the sample, and is {chance(influence.trust)} now. "
            f"Taken at its word, it would give {at_its_word}."
        )
    return found


def conflict(influence: Influence) -> str | None:
    """How surprising the sample is to the expert, for the row where it is most so. None if the two agree."""
    if not influence.conflict.any():
        return None
    surprise = abs(influence.surprise)
    row = int(surprise.argmax())
    believed, sampled = _figures(influence, row, influence.prior, influence.sample)
    tail = 2 * special.ndtr(-surprise[row])
    odds = "less than once in 10,000" if tail < 1e-4 else f"about once in {float(f'{1 / tail:.1g}'):,.0f}"
    advice = "Check both before you use the combined figure."
    if influence.doubt:
        advice = f"The result allows for that: the trust left in the opinion is {chance(influence.trust)}."
    return (
        f"The opinion and the sample conflict. {_subject(influence, row)}, the expert expected {believed} and the "
        f"sample says {sampled}. By the expert's own account a sample so far off comes {odds} surveys. {advice}"
    )
