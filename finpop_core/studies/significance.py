"""Is the difference real? Design-based tests of association and of equal means, and every pair of groups compared."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from finpop_core.base import limits
from finpop_core.base.columns import compact
from finpop_core.base.errors import InputError, listing, refuse_unused
from finpop_core.base.labels import MISSING, Label, named, text
from finpop_core.base.thresholds import RARE_COUNT, SIGNIFICANCE, SPARSE_CELLS, THIN_CELL
from finpop_core.design.imputation import rubin
from finpop_core.design.partition import Partition
from finpop_core.design.small_sample import SmallSampleCorrection
from finpop_core.design.survey import Survey, checked_survey
from finpop_core.estimators.compare import compare
from finpop_core.estimators.direct.estimator import allowed_for, direct, laid_out
from finpop_core.estimators.direct.standardising import Allowing, Standardise, Standardised
from finpop_core.estimators.question import By, Question, Sample
from finpop_core.estimators.results import Details, Result
from finpop_core.studies import wording
from finpop_core.studies.f_tests import F, anova_test, are_small, holm, p_value, rao_scott, wald_test
from finpop_core.studies.naming import Labels, Names

MOST_CELLS = 1_000
MOST_PAIRS = 500
TESTS = {
    "association": "Rao and Scott's second-order F test of association",
    "means": "a design-based Wald F test of equal means",
    "ranks": "a design-based Wald F test of equal mean ranks",
    "standardised": "a design-based Wald F test of equal standardised estimates",
    "adjusted": "a design-based Wald F test of equal predictive margins",
}


def _grouped(sample: Sample) -> np.ndarray:
    """Per domain: it was sampled, and is not the group of rows that lack a value."""
    groupings = sample.question.groupings
    if not groupings:
        raise InputError("A test needs groups to compare.", "Name a column to group by.")
    valued = np.all([[label != MISSING for label in labels] for labels in sample.domains.parts.values()], axis=0)
    if left := sample.n[~valued].sum():
        by = " or ".join(f"'{name}'" for name in groupings)
        sample.notes[:] = [note for note in sample.notes if note.code != "missing_group"]
        sample.notes.append(wording.TEST_WITHOUT_MISSING(rows=left, columns=by))
    return valued & (sample.n > 0)


def _tested(sample: Sample, test: str, found: F, n: int, what: str, names: Names) -> Result:
    """`what` is the subject of the sentence, without its article."""
    p = found.p
    figure = p_value(p)
    groups = listing(map(names.in_sentence, sample.question.groupings))
    figure = f"p {figure[0]} {figure[1:]}" if figure[0] in "<>" else f"p = {figure}"
    if p < SIGNIFICANCE:
        sentence = f"The {what} differs by {groups} more than chance would explain ({figure})."
    else:
        sentence = (
            f"The {what} differs by {groups} no more than chance could explain ({figure}). "
            "That does not show that the groups are alike."
        )
    table = pd.DataFrame([{**vars(found), "p": p, "n": n}])
    details: Details = {"study": "test", "test": test, "sentence": sentence}
    notes = (wording.FINDING(sentence=sentence), *sample.notes)
    return Result(
        table,
        notes=notes,
        method="direct",
        title=f"The {what} by {groups}",
        kind="confidence",
        level=0.95,
        question=sample.question,
        details=details,
    )


def association(
    survey: Survey,
    variable: str,
    by: By,
    *,
    category: Label = None,
    standardise: Standardise | None = None,
    adjust: str | Sequence[str] | None = None,
    codebook: Labels | None = None,
) -> Result:
    """Test whether two categorical variables are related in the population.

    This is Pearson's chi-squared with the second-order correction of Rao and Scott (1984), referred to an F
    distribution, as R's `svychisq` does by default. Rows that lack either value are left out, and stay in the design.
    With many small cells, or groups of few clusters, that test finds differences far too often. There its modified
    form is made as well, and the larger p-value counts.

    Args:
        survey: the sample and its design.
        variable: the column of categories.
        by: the column of groups, or several to cross.
        category: test the share of this category alone, against all the others together.
        standardise: as for `direct`. The test is then that of `equal_means`, on the standardised shares.
        adjust: as for `direct`, with the same test on the adjusted shares.
        codebook: that of `read_table`, whose labels then name the columns and values.

    Returns:
        A result whose table has `statistic, df1, df2, p, n`. Its first note is the finding in a sentence.

    Example:
        >>> from finpop_core import examples
        >>> survey = Survey(examples.school_file("clustered"), weight="pw", cluster="dnum", cluster_counts="fpc")
        >>> association(survey, "stype", "awards").notes[0]
        'The distribution of stype differs by awards more than chance would explain (p = 0.019).'
    """
    question = Question(variable, by, "proportion", category=category)
    names = Names(checked_survey(survey).frame, codebook)
    if variable in question.groupings:
        raise InputError(f"'{variable}' cannot be tested against itself.", "Choose two different columns.")
    what = "distribution" if category is None else f"share with “{names.values(variable, [category])[0]}”"
    what += f" of {names.in_sentence(variable)}"
    sample = laid_out(survey, question, standardise, allowed_for(question, standardise, adjust))
    if isinstance(sample, Allowing) or sample.others:
        return _equal(sample, what, names)
    code = sample.code if category is None else (sample.code == sample.shown[0]).astype(np.intp)
    group = sample.domains.index
    used = sample.used & _grouped(sample)[group]
    row, rows = compact(code[used], int(code.max()) + 1)
    column, columns = compact(group[used], sample.domains.count)
    r = len(rows)
    c = len(columns)
    shape = r, c
    if min(shape) < 2:
        lone = variable if r < 2 else listing(question.groupings)
        raise InputError(f"The rows that count have fewer than two values of '{lone}'.", "Choose another column.")
    count = r * c
    limits.at_most(count, MOST_CELLS, "cells for a test of association", "Merge some categories.")
    cell = np.zeros(survey.n, dtype=np.intp)
    cell[used] = row * c + column
    cells = Partition(survey, cell, count, used)
    counts = cells.n.reshape(shape)
    expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum()
    sparse = (expected < RARE_COUNT).sum() >= SPARSE_CELLS
    whole = cells.pooled(used)
    cautious = sparse or are_small(sample.groups.clusters[columns], whole.clusters[0])
    found = rao_scott(cells, shape, whole.df[0], cautious)
    if cautious:
        sample.notes.append(wording.SMALL_GROUPS(cautious_test=True))
    elif (expected < THIN_CELL).mean() > 0.2:
        sample.notes.append(wording.THIN_CELLS())
    return _tested(sample, "association", found=found, n=used.sum(), what=what, names=names)


def _mid_ranks(sample: Sample, kept: np.ndarray) -> np.ndarray:
    """Each row's estimated rank in the population of the `kept` groups, from 0 to 1."""
    index = np.unique(sample.y, return_inverse=True)[1]
    mass = np.bincount(index, sample.weights * kept[sample.domains.index])
    return ((np.cumsum(mass) - mass / 2) / mass.sum())[index]


def equal_means(
    survey: Survey,
    variable: str,
    by: By,
    *,
    ranks: bool = False,
    standardise: Standardise | None = None,
    adjust: str | Sequence[str] | None = None,
    codebook: Labels | None = None,
) -> Result:
    """Test whether a variable has the same mean in every group.

    The Wald statistic uses the design's covariance of the means. It is referred to an F distribution in the more
    cautious of two ways: Korn and Graubard's (1990), which allows for few clusters, and Welch's (1951), which allows
    for small groups. Among groups of very few units or clusters, neither is cautious enough. There an analysis of
    variance with Rao and Scott's correction is made as well, and the larger p-value counts.

    Args:
        survey: the sample and its design.
        variable: the column of numbers.
        by: the column of groups, or several to cross.
        ranks: compare mean ranks (Lumley and Scott 2013), which suits skewed variables that are shown by medians.
        standardise: compare standardised means; see `direct`.
        adjust: compare adjusted means; see `direct`.
        codebook: that of `read_table`, whose labels then name the columns and values.

    Returns:
        As `association`.

    Example:
        >>> from finpop_core import examples
        >>> equal_means(examples.schools().survey(), "api00", "stype").table.round(3)[["df1", "p"]].values.tolist()
        [[2.0, 0.031]]
    """
    question = Question(variable, by)
    names = Names(checked_survey(survey).frame, codebook)
    sample = laid_out(survey, question, standardise, allowed_for(question, standardise, adjust))
    what = "typical value" if limits.switch("ranks", ranks) else "mean"
    return _equal(sample, f"{what} of {names.in_sentence(variable)}", names, ranks)


def _equal(sample: Sample, what: str, names: Names, ranks: bool = False) -> Result:
    """The test that the groups' `averages`, or their mean ranks, are equal."""
    test = "ranks" if ranks else "means"
    if isinstance(sample, Allowing):
        test = sample.how
        what = f"{test} {what}"
        if ranks:
            raise InputError(f"Ranks cannot be {test}.", "Leave out one of the two.")
    survey = sample.survey
    groups = sample.groups
    kept = _grouped(sample)
    survey.require_variance()
    if isinstance(sample, Standardised) and (kept & sample.lacking).any():
        sample.notes.append(wording.TEST_WITHOUT_LACKING())
        kept &= ~sample.lacking
    if (alone := kept & (groups.clusters < 2)).any():
        which = named(sample.domains.labels, alone)
        unit = "cluster" if survey.cluster else "unit"
        sample.notes.append(wording.TEST_WITHOUT_LONE(groups=which, unit=unit))
    kept &= ~alone
    count = kept.sum()
    if count < 2:
        raise InputError("Fewer than two groups have enough of a sample to compare.", "Choose another grouping.")
    limits.at_most(count, MOST_CELLS, "groups for a test of equal means", "Choose a coarser grouping.")
    used = sample.used & kept[sample.domains.index]
    statistics = []
    covariances = []
    for each in sample.versions:
        statistic = each.groups.ratios([_mid_ranks(each, kept)]) if ranks else each.averages
        statistics.append(statistic)
        covariances.append(each.groups.covariance(statistic))
    estimate, covariance = rubin([each.estimate for each in statistics], covariances)
    present = np.flatnonzero(estimate[kept].any(axis=0)).tolist()
    # Shares of every category add up to 1, so the last says nothing more.
    outcomes = present[:-1] or present or [0]
    rows = (np.flatnonzero(kept)[:, None] * estimate.shape[1] + outcomes).ravel()
    df = covariance.df.reshape(estimate.shape).min(axis=1)[kept]
    means = estimate[kept][:, outcomes]
    matrix = covariance.matrix(rows=rows)
    whole = groups.pooled(used)
    design_df = float(whole.df[0])
    found = wald_test(means, matrix, df, design_df)
    n = sample.n[kept]
    if are_small(groups.clusters[kept], whole.clusters[0]):
        inflation = SmallSampleCorrection.of(groups, statistics[0], covariances[0]).inflation[rows]
        anova = anova_test(means, matrix * np.outer(inflation, inflation), n, df, design_df)
        found = max(found, anova, key=lambda each: each.p)
        sample.notes.append(wording.SMALL_GROUPS(cautious_test=True))
    elif n.min() < RARE_COUNT:
        sample.notes.append(wording.THIN_GROUP())
    return _tested(sample, test, found=found, n=used.sum(), what=what, names=names)


def pairwise(
    survey: Survey,
    variable: str | None = None,
    by: By = None,
    statistic: str = "mean",
    *,
    level: float = 0.95,
    codebook: Labels | None = None,
    **options: object,
) -> Result:
    """The difference between every two groups, allowing for how many pairs there are.

    `p_adjusted` is that of Holm (1979). The intervals are Bonferroni's: all hold at once with the confidence `level`.

    Args:
        survey: the sample and its design.
        variable: the column to estimate.
        by: the column of groups, or several to cross.
        statistic: as for `direct`.
        level: the confidence with which all the intervals hold together.
        codebook: that of `read_table`, whose labels then name the columns and values.
        options: other keywords of `direct`. With every category of a share, groups are compared within each.

    Example:
        >>> from finpop_core import examples
        >>> pairwise(examples.schools().survey(), "api00", "stype").table["domain"].tolist()
        ['E minus H', 'E minus M', 'H minus M']
    """
    refuse_unused("A comparison of pairs has", options, set(direct.__kwdefaults__ or ()) - {"overall"})
    base = direct(survey, variable, by, statistic, level=level, **options)  # type: ignore[arg-type]
    names = Names(survey.frame, codebook)
    groupings = base.question.groupings
    rows = base.table
    categories: list[Label] = rows["category"].tolist() if "category" in rows else [None] * len(rows)
    usable = np.flatnonzero((rows != MISSING).all(axis=1) & (rows["n"] > 0)).tolist()
    families = [[at for at in usable if categories[at] == each] for each in dict.fromkeys(categories)]
    count = sum(math.comb(len(each), 2) for each in families)
    if not count:
        raise InputError("There are not two groups to compare.", "Name a column to group by.")
    limits.at_most(count, MOST_PAIRS, "pairs of groups", "Choose a coarser grouping, or one category.")
    pairs = [pair for each in families for pair in itertools.combinations(each, 2)]
    together = replace(base, level=1 - (1 - level) / count)
    labels = base.labels
    table = pd.concat([compare(together, labels[a], labels[b]).table for a, b in pairs], ignore_index=True)
    above = table.pop("probability_positive").to_numpy()
    p = np.where(table["se"] > 0, 2 * np.minimum(above, 1 - above), np.nan)
    shown = rows["domain"].tolist()
    if len(groupings) == 1:
        shown = names.values(groupings[0], shown)
    table = table.assign(domain=[f"{text(shown[a])} minus {text(shown[b])}" for a, b in pairs], p=p, p_adjusted=holm(p))
    if len(families) > 1:
        table.insert(1, "category", names.values(str(variable), [categories[a] for a, _ in pairs]))
    sentence = _pairs_in_words(table, level)
    details: Details = {"study": "pairs", "sentence": sentence, "compared": base, "pairs": pairs}
    notes = (wording.FINDING(sentence=sentence), *base.notes)
    return replace(base, table=table, notes=notes, spread=None, details=details)


def _pairs_in_words(table: pd.DataFrame, level: float) -> str:
    found = int((table["p_adjusted"] < 1 - level).sum())
    pairs = len(table)
    if pairs == 1:
        return f"The two groups differ {'more than chance would' if found else 'no more than chance could'} explain."
    return (
        f"{found or 'None'} of the {pairs} pairs of groups {'differs' if found < 2 else 'differ'} more than "
        f"chance would explain. That allows for making {pairs} comparisons: the p-values are adjusted by Holm's "
        f"method, and the intervals hold all together with {100 * level:g}% confidence."
    )
