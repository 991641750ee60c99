"""One table of several variables by several groupings. Each cell is what its estimator gives when asked alone."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence

import pandas as pd

from finpop.tables import plan as table_plan
from finpop.tables.cells import FIGURES, Cell, Cells
from finpop.tables.plan import Coded, Shape, Variable
from finpop.tables.working import working_copy
from finpop_core.base import columns, limits
from finpop_core.base.columns import divide
from finpop_core.base.errors import InputError, counted, listing, one_of, quoted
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
from finpop_core.studies.f_tests import holm
from finpop_core.studies.naming import Labels, Names
from finpop_core.studies.wording import ABOUT_THE_TEST

LONGEST_TITLE = 100
_NAMES = ("variable", "statistic", "category", "grouping", "domain")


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
    if unknown := [name for name in options if name not in ("draws", "seed", "interval", "variance", "doubt")]:
        raise InputError(f"A table has no use for {quoted(unknown)}.", "Leave it out.")
    estimator.check_options({**options, "standardise": standardise, "adjust": adjust})
    if not (progress is None or callable(progress)):
        raise InputError(f"progress is {progress!r}.", "Give a function of the share that is done, or leave it out.")
    variables = table_plan.names_of(frame, variables, "variables", table_plan.MOST_VARIABLES)
    by = table_plan.names_of(frame, by, "groupings", table_plan.MOST_GROUPINGS)
    classes = column_and_standard(standardise)[:1] if standardise is not None else ()
    allowed = allowed_for(Question(None, by, "size"), standardise, adjust)
    survey = (
        survey if others or survey.versions(allowed) else working_copy(survey, [*variables, *by, *classes, *allowed])
    )
    rows = table_plan.variables_of(first, variables, statistic, prior, estimator)
    check_doubt(options.get("doubt", 0), any(each.prior is not None for each in rows))
    groupings = table_plan.groupings_of(survey, by)
    shape.check(rows, groupings, bool(classes or allowed))
    lines = sum(len(each.shown) * (bool(counts) + (percent != "none")) or 1 for each in rows)
    draws = options.get("draws") or getattr(estimator.parameters.get("draws"), "default", 0)
    table_plan.check_size(survey, lines, groupings, limits.whole_number("number of draws", draws, 0, limits.DRAWS))

    maker = Cells(
        survey,
        method=estimator,
        shape=shape,
        options={**options, "level": level},
        standardise=standardise,
        names=Names(frame, codebook),
        adjust=tuple(allowed),
    )
    table, tested = _fill(maker, rows, groupings, progress)
    table = table if missing_group else table[table["domain"] != MISSING].reset_index(drop=True)
    notes = (*_gaps(maker, rows, groupings), *_gathered(maker, table))
    details: Details = {"study": "table", "percent": percent, **_headings(maker, rows, groupings)}
    details["interval"] = "classical" if method == "published" else str(options.get("interval", "auto"))
    details |= {"adjusted_for": allowed} if allowed else {}
    details |= {"standardised": classes[0]} if classes else {}
    details |= {"tests": tested.assign(p_adjusted=holm(tested["p"].to_numpy(float)))} if len(tested) else {}
    title = _title(maker.names, variables, by)
    question = Question(None, by or None, "size")
    return Result(
        table, notes=notes, method=method, title=title, kind=maker.kind, level=level, question=question, details=details
    )


def _fill(
    maker: Cells, variables: list[Variable], groupings: list[Coded], progress: Callable[[float], None] | None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The cells and the tests."""
    everyone = [None] if maker.shape.overall else []
    steps = [(each, by) for each in variables for by in (*everyone, *groupings) if not by or by.name != each.name]
    cells = list[Cell]()
    tested = list[Cell]()
    for done, (variable, grouping) in enumerate(steps, 1):
        try:
            cells += maker.of(variable, grouping)
        except InputError as error:
            where = f"'{variable.name}'" + (f" by '{grouping.name}'" if grouping else "")
            raise InputError(f"For {where}: {error.problem}", error.remedy) from None
        tested += [maker.test(variable, grouping)] if maker.shape.tests and grouping else []
        if progress:
            progress(done / len(steps))
    if not cells:
        raise InputError("A column cannot be tabulated by itself.", "Choose another variable or grouping.")
    table = pd.DataFrame(cells, dtype=object)
    table = pd.concat([table[list(_NAMES)], table[[name for name in FIGURES if name in table]].infer_objects()], axis=1)
    if maker.names.codebook is not None:
        table.insert(1, "label", table["variable"].map(maker.names.column))
    return table, pd.DataFrame(tested, columns=["variable", "grouping", "test", "statistic", "df1", "df2", "p"])


def _title(names: Names, variables: list[str], by: list[str]) -> str:
    shown = [listing(map(names.column, each)) for each in (variables, by)]
    for at, count in enumerate((counted(len(variables), "variable"), counted(len(by), "grouping"))):
        shown[at] = min(shown[at], count, key=len) if len("".join(shown)) > LONGEST_TITLE else shown[at]
    return ", by ".join(filter(None, shown))


def _headings(maker: Cells, variables: list[Variable], groupings: list[Coded]) -> Details:
    """Each column's label, and the sample of each group under the name that the table gives it."""
    groups = {"": {ALL: int(maker.wanted.sum())}}
    for each in groupings:
        sampled = maker.groups(each)
        groups[each.name] = dict(
            zip(map(text, maker.names.values(each.name, list(sampled))), sampled.values(), strict=True)
        )
    names = (*(each.name for each in variables), *(each.name for each in groupings))
    return {"groups": groups, "names": {name: maker.names.column(name) for name in names}}


def _gaps(maker: Cells, variables: list[Variable], groupings: list[Coded]) -> Iterator[Note]:
    """What the table does with missing values, and with levels that no row has."""
    frame = maker.names.frame
    weights = maker.survey.weights * maker.wanted
    gaps = {each.name: frame[each.name].isna().to_numpy() & maker.wanted for each in variables}
    if lacking := {name: where for name, where in gaps.items() if where.any()}:
        shares = {name: float(divide(weights @ where, weights.sum(), 0)) for name, where in lacking.items()}
        named = listing(
            (f"'{name}' ({counted(where.sum(), 'row')}, {shares[name]:.1%})" for name, where in lacking.items()), 12
        )
        yield Caution(
            f"Values are missing in {named}; the percentages are of the population. Each estimate describes the units "
            "that would have answered, and a total or a count leaves the others out.",
            "missing_values",
            {"share": max(shares.values())},
        )
    for each in groupings:
        if n := maker.groups(each).get(MISSING):
            fate = f"form the group {MISSING}" if maker.shape.missing_group else "count only in the overall figures"
            yield Note(f"Rows with no value of '{each.name}' ({n:,}) {fate}.")
    for coded in {each.name: each for each in (*(each.coded for each in variables), *groupings) if each}.values():
        levels = getattr(frame[coded.name].dtype, "categories", ())
        if unseen := [text(level) for level in levels if level not in coded.labels]:
            yield Note(f"No sampled unit has {quoted(unseen, 5)} in '{coded.name}'.")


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
