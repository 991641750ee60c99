"""One table of several variables by several groupings. Each cell is what its estimator gives when asked alone."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence

import pandas as pd

from finpop.tables import plan
from finpop.tables.cells import FIGURES, Cell, Cells
from finpop.tables.plan import Shape, Variable
from finpop.tables.working import working_copy
from finpop_core.base import columns, limits
from finpop_core.base.columns import divide
from finpop_core.base.errors import InputError, counted, listing, one_of, quoted, refuse_unused
from finpop_core.base.labels import MISSING, text
from finpop_core.base.notes import Caution, Note
from finpop_core.design.survey import Survey, checked_survey
from finpop_core.estimators.direct.estimator import allowed_for
from finpop_core.estimators.direct.standardising import Standardise, column_and_standard
from finpop_core.estimators.doubt import check_doubt
from finpop_core.estimators.methods import domain_methods, method_named
from finpop_core.estimators.overall import ALL
from finpop_core.estimators.question import Question
from finpop_core.estimators.results import Details, Result
from finpop_core.estimators.wording import MEANINGS
from finpop_core.priors.kinds import Prior
from finpop_core.studies.calling import reporting
from finpop_core.studies.f_tests import holm
from finpop_core.studies.naming import Labels, Names
from finpop_core.studies.wording import ABOUT_THE_TEST

LONGEST_TITLE = 100
_NAMES = ["variable", "statistic", "category", "grouping", "domain"]


def tabulate(
    survey: Survey,
    variables: str | Sequence[str],
    by: str | Sequence[str] | None = None,
    statistic: str | Mapping[str, str] = "mean",
    *,
    percent: str = "column",
    counts: bool = False,
    overall: bool = True,
    missing_group: bool = True,
    tests: bool = False,
    method: str = "direct",
    prior: Prior | Mapping[str, Prior] | None = None,
    standardise: Standardise | None = None,
    adjust: str | Sequence[str] | None = None,
    level: float = 0.95,
    codebook: Labels | None = None,
    progress: Callable[[float], None] | None = None,
    **options: object,
) -> Result:
    """Each variable by each grouping, in long form.

    Each cell is what the method gives when it is asked that question alone, so its sources are the method's.

    Args:
        survey: the sample and its design.
        variables: the columns to describe.
        by: the groupings. Each is taken on its own; they are not crossed.
        statistic: for numbers, "mean", "median" or "total". Other columns get shares, and a yes/no column only that
            of its yes. A mapping decides by variable, and may also say "proportion", for a column of codes, or
            "categories", for the no as well as the yes.
        percent: "column" gives the categories' shares of each group, "row" the groups' shares of each category, and
            "none" neither.
        counts: add the population's number in each category, as the statistic "size".
        overall: add the group "All", whose `grouping` is "".
        missing_group: show the rows that lack a grouping's value as a group. They count in "All" either way.
        tests: put a design-based test of each variable by each grouping in `details["tests"]`, with Holm's
            `p_adjusted`: `association` for shares, and `equal_means`, on ranks for a median.
        method: "direct", "predictive", "published" or "bayes_linear".
        prior: a prior for each variable that has one.
        standardise: as for `direct`. The groups of the column of classes itself keep their own rates.
        adjust: as for `direct`. A column is not allowed for in its own rows and groups.
        level: the intervals' confidence or probability.
        codebook: that of `read_table`, for the labels of columns and of codes.
        progress: called with the share done. It may raise to cancel.
        options: for the method: `draws`, `seed`, `variance`, `doubt` (for the variables that have a prior) and
            `interval`. With "logit", whatever is not a share gets its standard interval.

    Returns:
        A result whose table has `variable, statistic, category, grouping, domain`, the estimators' usual columns,
        `widened`, and for categories `cases`, the rows sampled in the cell.

    Example:
        >>> from finpop_core import examples
        >>> table = tabulate(examples.schools().survey(), ["api00", "awards"], by="stype").table
        >>> table[["variable", "category", "domain", "n", "estimate"]].round(2).values.tolist()[3:5]
        [['api00', '', 'M', 50, 636.6], ['awards', 'Yes', 'All', 200, 0.64]]
    """
    # Plausible values are no column. The table is planned on their first version.
    first, *others = checked_survey(survey).versions(columns.names(variables)) or [survey]
    frame = first.frame
    shape = Shape(percent, counts, overall, missing_group, tests)
    limits.check_level(level)
    one_of("method for a table", method, domain_methods("mean"))
    estimator = method_named(method)
    refuse_unused("A table has", options, ("draws", "seed", "interval", "variance", "doubt"))
    estimator.check_options({**options, "standardise": standardise, "adjust": adjust})
    variables = plan.names_of(frame, variables, "variables", plan.MOST_VARIABLES)
    by = plan.names_of(frame, by, "groupings", plan.MOST_GROUPINGS)
    classes = column_and_standard(standardise)[:1] if standardise is not None else ()
    question = Question(None, by or None, "size")
    allowed = allowed_for(question, standardise, adjust)
    if not (others or survey.versions(allowed)):
        survey = working_copy(survey, [*variables, *by, *classes, *allowed])
    rows = plan.variables_of(frame, variables, statistic, prior, estimator)
    check_doubt(options.get("doubt", 0), any(each.prior for each in rows))
    groupings = plan.groupings_of(survey, by)
    shape.check(rows, groupings, bool(classes or allowed))
    for_a_category = 2 if counts and percent != "none" else 1
    lines = sum(len(each.shown) * for_a_category or 1 for each in rows)
    draws = options.get("draws") or getattr(estimator.parameters.get("draws"), "default", 0)
    plan.check_size(survey, lines, groupings, limits.whole_number("number of draws", draws, 0, limits.DRAWS))

    names = Names(frame, codebook)
    maker = Cells(
        survey,
        method=estimator,
        shape=shape,
        options={**options, "level": level},
        standardise=standardise,
        adjust=allowed,
        names=names,
        groupings=groupings,
    )
    table, tested = _fill(maker, rows, progress)
    if codebook is not None:
        table.insert(1, "label", table["variable"].map(names.column))
    if not missing_group:
        table = table[table["domain"] != MISSING].reset_index(drop=True)
    groups = {name: {text(shown): n for shown, n in own.values()} for name, own in maker.groups.items()}
    details: Details = {
        "study": "table",
        "percent": percent,
        "groups": {"": {ALL: int(maker.wanted.sum())}, **groups},
        "names": {name: names.column(name) for name in variables + by},
        "interval": "classical" if method == "published" else str(options.get("interval", "auto")),
    }
    if allowed:
        details["adjusted_for"] = allowed
    if classes:
        details["standardised"] = classes[0]
    if tested:
        made = pd.DataFrame(tested, columns=["variable", "grouping", "test", "statistic", "df1", "df2", "p"])
        details["tests"] = made.assign(p_adjusted=holm(made["p"].to_numpy(float)))
    notes = (*_gaps(maker, rows), *_gathered(maker, table))
    title = _title(names, variables, by)
    return Result(
        table, notes=notes, method=method, title=title, kind=maker.kind, level=level, question=question, details=details
    )


def _fill(maker: Cells, variables: list[Variable], progress: limits.Progress) -> tuple[pd.DataFrame, list[Cell]]:
    """The cells and the tests."""
    groupings = [None, *maker.groupings] if maker.shape.overall else maker.groupings
    steps = [(each, by) for each in variables for by in groupings if not by or by.name != each.name]
    cells = []
    tested = []
    for variable, grouping in reporting(steps, progress):
        try:
            cells += maker.of(variable, grouping)
        except InputError as error:
            by = f" by '{grouping.name}'" if grouping else ""
            raise InputError(f"For '{variable.name}'{by}: {error.problem}", error.remedy) from None
        if maker.shape.tests and grouping:
            tested.append(maker.test(variable, grouping))
    if not cells:
        raise InputError("A column cannot be tabulated by itself.", "Choose another variable or grouping.")
    table = pd.DataFrame(cells, dtype=object)
    return table[_NAMES].join(table.filter(FIGURES).infer_objects()), tested


def _title(names: Names, variables: list[str], by: list[str]) -> str:
    """In one that is too long the variables are only counted, and then the groupings."""
    what, groups = (listing(map(names.column, each)) for each in (variables, by))
    if len(what + groups) > LONGEST_TITLE:
        what = min(what, counted(len(variables), "variable"), key=len)
    if len(what + groups) > LONGEST_TITLE:
        groups = min(groups, counted(len(by), "grouping"), key=len)
    return f"{what}, by {groups}" if by else what


def _gaps(maker: Cells, variables: list[Variable]) -> Iterator[Note]:
    """What the table does with missing values, and with levels that no row has."""
    frame = maker.names.frame
    weights = maker.survey.weights * maker.wanted
    lacking = {}
    for each in variables:
        name = each.name
        gaps = frame[name].isna().to_numpy() & maker.wanted
        if count := gaps.sum():
            share = float(divide(weights @ gaps, weights.sum(), 0))
            lacking[f"'{name}' ({counted(count, 'row')}, {share:.1%})"] = share
    if lacking:
        yield Caution(
            f"Values are missing in {listing(lacking, 12)}; the percentages are of the population. Each estimate "
            "describes the units that would have answered, and a total or a count leaves the others out.",
            "missing_values",
            {"share": max(lacking.values())},
        )
    for name, groups in maker.groups.items():
        if MISSING in groups:
            fate = f"form the group {MISSING}" if maker.shape.missing_group else "count only in the overall figures"
            yield Note(f"Rows with no value of '{name}' ({groups[MISSING].n:,}) {fate}.")
    coded = [each.coded for each in variables] + maker.groupings
    for name, labels in {each.name: each.labels for each in coded if each}.items():
        levels = getattr(frame[name].dtype, "categories", ())
        if unseen := [text(level) for level in levels if level not in labels]:
            yield Note(f"No sampled unit has {quoted(unseen, 5)} in '{name}'.")


def _gathered(maker: Cells, table: pd.DataFrame) -> Iterator[Note]:
    """The method's notes, each saying whose it is unless it is everyone's; then one for each kind of flag."""
    count = table["variable"].nunique()
    for note, whose in maker.notes.items():
        clear = len(whose) >= count or note.code in (*ABOUT_THE_TEST, "no_test", "standardised", "adjusted")
        yield note if clear else note.reworded(f"For {quoted(whose, 4)}: {note}")
    if n := table["widened"].sum():
        widened = counted(n, "interval was", "intervals were")
        yield Note(f"{widened} widened to keep the stated coverage. The standard intervals are narrower.", "widened")
    for name, n in Counter(name for cell in table["flag"] for name in cell.split(", ") if name).items():
        yield Caution(
            f"{name.capitalize()} ({'every cell' if n == len(table) else counted(n, 'cell')}): {MEANINGS[name]}.",
            "flag",
            {"flag": name},
        )
