"""A question that the facilitator puts to the experts."""

import math
from dataclasses import dataclass

from finpop_core.base import limits
from finpop_core.base.errors import InputError, one_of, quoted
from finpop_core.base.phrases import number

KINDS = {
    "average": "An average",
    "shares": "Shares of categories",
    "baseline": "How single values vary",
    "regression": "A ratio or a relationship",
}
WAY_NAMES = {
    "range": "Low, high and best guess",
    "quartiles": "Quartiles",
    "chips": "Chips in bins",
    "quantiles": "Any percentiles",
    "worth": "Percents, and what they are worth",
}
# For each kind, the ways to answer and whom an opinion can be about. The first is the usual one.
WAYS = {
    "average": ("range", "quartiles", "chips", "quantiles"),
    "shares": ("worth", "range", "quartiles"),
    "baseline": ("quartiles", "range", "chips", "quantiles"),
    "regression": ("range", "quartiles"),
}
PER = {
    "average": ("population", "stratum", "domain", "cluster"),
    "shares": ("population", "stratum", "domain"),
    "baseline": ("population", "stratum", "domain"),
    "regression": ("population",),
}
PARTS = {"stratum": "stratum", "domain": "group", "cluster": "cluster"}
MOST_GROUPS = 200
MOST_PAIRED = 30
MOST_SHARES = 1000
LONGEST_NAME = 120
LONGEST_TEXT = 2000
REST = "All others"
POINTS = "points"
OF_NONRESPONDENTS = ", non-respondents less respondents"


def check_names(names: tuple[str, ...], what: str, least: int, most: int) -> None:
    """Refuse a list of names that is too short or too long, or has a blank, a very long one or a repeat."""
    limits.whole_number(f"number of {what}", len(names), least, most)
    if repeated := {name for name in names if names.count(name) > 1}:
        raise InputError(f"The {what} list {quoted(repeated)} more than once.", "Give each a name of its own.")
    if not all(0 < len(name.strip()) <= LONGEST_NAME for name in names):
        raise InputError(f"A name among the {what} is empty or too long.", f"Use 1 to {LONGEST_NAME} characters.")


@dataclass(frozen=True)
class ExpertQuestion:
    """What is asked, about whom, and in what way. It holds nothing from the sample but labels.

    Attributes:
        population: whom it is about, in words, and `size` how many they are.
        per: whether an opinion is about the whole "population", or each "stratum", "domain" or "cluster".
        groups: those for which the experts answer one by one. Without any, one answer holds for each.
        labels: the categories of shares, or the covariates of a regression.
        clustered: also ask how far the averages of clusters spread.
        composition: groups of unknown size, whose shares the experts are asked for too.
        vanishing, discount: as in `PredictivePrior`.
        brief: only what cannot be done without is asked, on one screen.
        known: it is a practice question, about a number whose true value the facilitator has.
        nonresponse: it asks how far those who did not answer lie above the others. For a share the unit is `POINTS`.
    """

    quantity: str
    kind: str = "average"
    way: str = "range"
    unit: str = ""
    population: str = ""
    background: str = ""
    size: float | None = None
    per: str = "population"
    groups: tuple[str, ...] = ()
    labels: tuple[str, ...] = ()
    intercept: bool = True
    clustered: bool = False
    composition: tuple[str, ...] = ()
    vanishing: bool = False
    discount: float = 0.0
    brief: bool = False
    known: bool = False
    nonresponse: bool = False

    def __post_init__(self) -> None:
        if not self.quantity.strip():
            raise InputError("The question does not say what it is about.", "Name the quantity, such as 'wage'.")
        kind = self.kind
        one_of("kind of question", kind, KINDS)
        one_of("way to answer this question", self.way, WAYS[kind])
        one_of("subject of this question", self.per, PER[kind])
        longest = max(map(len, (self.quantity, self.unit, self.population)))
        limits.at_most(longest, LONGEST_NAME, "characters in a name", "Move the details to the background.")
        limits.at_most(len(self.background), LONGEST_TEXT, "characters of background", "Shorten it.")
        check_names(self.groups, "groups", 0, MOST_GROUPS if self.part else 0)
        if self.is_shares:
            check_names(self.labels, "categories", 2, limits.CATEGORIES)
            limits.at_most(len(self.groups) * len(self.labels), MOST_SHARES, "shares to ask for", "List fewer groups.")
        elif self.is_regression:
            check_names(self.labels, "other quantities", 1, MOST_PAIRED - 1)
            check_names(self.rows, "coefficients", 1, MOST_PAIRED)
        if self.composition:
            check_names(self.composition, "groups of unknown size", 2, MOST_GROUPS)
        if self.size is not None and not 1 <= self.size < math.inf:
            raise InputError(f"The population's size is {self.size:g}.", "Give at least 1, or leave it empty.")
        if not 0 <= self.discount < 1:
            raise InputError(f"The room for new values is {self.discount:g}.", "Give at least 0 and less than 1.")

    @property
    def part(self) -> str:
        """The word for one of the parts that an opinion is about. Empty if it is about the whole population."""
        return PARTS.get(self.per, "")

    @property
    def is_shares(self) -> bool:
        return self.kind == "shares"

    @property
    def is_baseline(self) -> bool:
        return self.kind == "baseline"

    @property
    def is_regression(self) -> bool:
        return self.kind == "regression"

    @property
    def by_chips(self) -> bool:
        return self.way == "chips"

    @property
    def by_worth(self) -> bool:
        """Whether shares are given as percents and what they are worth, with no ranges."""
        return self.way == "worth"

    @property
    def is_ratio(self) -> bool:
        return self.is_regression and len(self.labels) == 1 and not self.intercept

    @property
    def variable(self) -> str:
        """What its priors are about, until they are linked to a column."""
        return self.quantity + OF_NONRESPONDENTS if self.nonresponse else self.quantity

    @property
    def title(self) -> str:
        quantity = self.quantity
        if self.nonresponse:
            return self.variable
        if self.known:
            return f"practice: {quantity}"
        if self.is_regression:
            return f"{quantity} {'per' if self.is_ratio else 'by'} {', '.join(self.labels)}"
        words = {"average": "average {}", "shares": "shares of {}", "baseline": "single values of {}"}
        return words[self.kind].format(quantity)

    @property
    def whom(self) -> str:
        """Such as 'each stratum of all workers'."""
        if self.part:
            return f"each {self.part} of {self.population or 'the population'}"
        return self.population or "the whole population"

    @property
    def scale(self) -> str:
        """What the numbers of an answer are counted in."""
        return "%" if self.is_shares else self.unit

    @property
    def axis(self) -> str:
        if self.is_shares:
            return "Share, %"
        named = f"{self.quantity}, {self.unit}" if self.unit else self.quantity
        if self.nonresponse:
            return f"Difference in {named}"
        if self.is_regression:
            return f"Effect on {named}"
        return named if self.known or self.is_baseline else f"Average {named}"

    @property
    def has_rest(self) -> bool:
        """Whether one answer may stand for the groups that an expert has no particular view on."""
        return not self.is_shares and len(self.groups) > (0 if self.is_baseline else 2)

    @property
    def needs_rest(self) -> bool:
        """Single values must be described in every group, and the list of groups may not be complete."""
        return self.has_rest and self.is_baseline and self.per == "domain"

    @property
    def rows(self) -> tuple[str, ...]:
        """The things that get a judgement each. Of two shares, the second follows from the first."""
        labels = self.labels
        if self.is_shares:
            return labels[:1] if not self.by_worth and len(labels) == 2 else labels
        if self.is_regression:
            return ("Starting level", *labels) if self.intercept else labels
        if self.has_rest:
            return (*self.groups, REST)
        return self.groups or ("",)

    @property
    def stand_ins(self) -> dict[str, str]:
        """Every row that an answer may have, and the row that speaks for it where it has not."""
        if not self.is_shares:
            return dict.fromkeys(self.rows, REST)
        within = {f"{row} in {group}": row for group in self.groups for row in self.rows}
        return {row: row for row in self.rows} | within

    def written(self, value: float, precision: float) -> str:
        """A number of an answer, with its percent sign if it has one."""
        return number(value, precision) + ("%" if self.scale == "%" else "")

    def subject(self, row: str) -> str:
        """One row in words, such as 'the average wage in North'."""
        quantity = self.quantity
        if self.nonresponse:
            return f"the gap in {quantity} between those who did not answer and those who did"
        if self.is_shares:
            return f"the share of {row}"
        if self.is_regression:
            if row not in self.labels:
                return "the starting level"
            return f"{quantity} per unit of {row}" if self.is_ratio else f"what one more unit of {row} adds"
        what = quantity if self.known or self.is_baseline else f"the average {quantity}"
        if self.part and not self.groups:
            return f"{what} in any one {self.part}"
        if row == REST:
            return f"{what} elsewhere"
        return f"{what} in {row}" if row else what
