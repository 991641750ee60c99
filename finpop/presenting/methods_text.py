"""A methods paragraph that is ready to quote: the design, the sample, missing values, the methods and the priors."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence

from finpop.analysis.analysis import Analysis, Job
from finpop.analysis.fieldwork import FIELD
from finpop.presenting.contents import Section
from finpop.presenting.sentences import level_of
from finpop.tables.publication import rules_of
from finpop.workshop import feedback
from finpop_core.about import __version__
from finpop_core.base import columns
from finpop_core.base.columns import SUBPOPULATION
from finpop_core.base.errors import InputError, counted, listing
from finpop_core.base.phrases import lowered
from finpop_core.estimators.direct.standardising import column_and_standard
from finpop_core.estimators.results import Result
from finpop_core.studies.significance import TESTS

_MARTINEZ_OVANDO = "Martínez-Ovando, Olivares-Guzmán and Roldán-Rodríguez (2014)"
# By key of `METHODS`.
DESCRIPTIONS = {
    "direct": "Direct estimates are Horvitz-Thompson totals and Hájek means (Särndal, Swensson and Wretman 1992).",
    "predictive": f"Predictive estimates follow the model of {_MARTINEZ_OVANDO}.",
    "bayes_linear": (
        "Bayes linear estimates follow Gonçalves, Moura and Migon (2014); "
        "their intervals are approximations from two moments."
    ),
    "published": (
        f"Estimates marked 'as published' use the algorithm of {_MARTINEZ_OVANDO} unchanged, "
        "whose intervals are too narrow."
    ),
    "area_direct": "Direct estimates of areas use their known sizes (Molina and Marhuenda 2015).",
    "synthetic": (
        "Synthetic estimates are post-stratified (Molina and Marhuenda 2015), "
        "with an error that includes their average squared bias."
    ),
    "sample_size_dependent": (
        "Sample-size-dependent estimates blend direct and synthetic ones (Molina and Marhuenda 2015)."
    ),
    "composite": (
        "Composite estimates blend direct and synthetic ones, with the weights given (Molina and Marhuenda 2015)."
    ),
    "fay_herriot": (
        "Area-level estimates use the model of Fay and Herriot (1979), fitted by REML, "
        "with an analytic mean squared error; shares are modelled as logits."
    ),
    "eblup": (
        "Unit-level estimates use the nested-error model of Battese, Harter and Fuller (1988), fitted by REML, "
        "with a bootstrap mean squared error; on a weighted or clustered sample, its pseudo-EBLUP (You and Rao 2002)."
    ),
    "unweighted": (
        "Estimates that ignore the design use the model of Battese, Harter and Fuller (1988) without weights."
    ),
    "informative": (
        "Estimates corrected for informative selection follow Pfeffermann and Sverchkov, "
        "with a bootstrap mean squared error."
    ),
}
_APPROXIMATE = "an approximation to it: the draws are built on the design's own estimates and covariance."
# By `details["exact"]`, which tables and studies do not have.
EXACTNESS = {
    True: "They are simulated from it exactly, in each stratum and domain.",
    False: f"With this design and prior they are {_APPROXIMATE}",
    None: (
        "With clusters, unequal weights, replicates or calibration, or with an opinion about more than one cell, "
        f"they are {_APPROXIMATE}"
    ),
}
# By key of `INTERVALS`. The paragraph describes the first of these that is used.
KINDS_OF_INTERVAL = {
    "logit": "They are the Standard intervals, and those of shares are found on the logit scale.",
    "classical": "They are the Standard intervals, with no allowance for skewness.",
    "auto": (
        "They are finpop's Cautious intervals: the standard ones, widened where a group's own values are skewed or "
        "rest on a few heavy sampling units, with the limits of Korn and Graubard (1998) for shares."
    ),
}
REFERENCES = {
    "Graubard and": "Graubard, B. I. and Korn, E. L. (1999). Predictive margins with survey data. Biometrics 55.",
    "Battese": (
        "Battese, G. E., Harter, R. M. and Fuller, W. A. (1988). "
        "An error-components model for prediction of county crop areas using survey and satellite data. JASA 83."
    ),
    "Fay and Herriot": "Fay, R. E. and Herriot, R. A. (1979). Estimates of income for small places. JASA 74.",
    "Gonçalves": (
        "Gonçalves, K. C. M., Moura, F. A. S. and Migon, H. S. (2014). "
        "Bayes linear estimation for finite population with emphasis on categorical data."
    ),
    "Holm": "Holm, S. (1979). A simple sequentially rejective multiple test procedure. Scand. J. Statist. 6.",
    "Korn and Graubard": (
        "Korn, E. L. and Graubard, B. I. (1998). Confidence intervals for proportions with small expected number of "
        "positive counts estimated from survey data. Survey Methodology 24."
    ),
    "Martínez-Ovando": (
        "Martínez-Ovando, J. C., Olivares-Guzmán, S. I. and Roldán-Rodríguez, A. (2014). Predictive inference on "
        "finite populations segmented in planned and unplanned domains. Banco de México Working Paper 2014-04."
    ),
    "Molina": "Molina, I. and Marhuenda, Y. (2015). Basic direct and indirect estimators in sae package.",
    "Parker": (
        "Parker, J. D. and others (2017). National Center for Health Statistics data presentation standards for "
        "proportions. Vital and Health Statistics 2(175)."
    ),
    "Pfeffermann": "Pfeffermann, D. and Sverchkov, M. On small area estimation under informative sampling.",
    "Rao and Scott": (
        "Rao, J. N. K. and Scott, A. J. (1984). On chi-squared tests for multiway contingency tables with cell "
        "proportions estimated from survey data. Annals of Statistics 12."
    ),
    "Rubin": "Rubin, D. B. (1987). Multiple Imputation for Nonresponse in Surveys. Wiley.",
    "Särndal": "Särndal, C.-E., Swensson, B. and Wretman, J. (1992). Model Assisted Survey Sampling. Springer.",
    "Schmidli": (
        "Schmidli, H. and others (2014). Robust meta-analytic-predictive priors in clinical trials with historical "
        "control information. Biometrics 70."
    ),
    "You and Rao": (
        "You, Y. and Rao, J. N. K. (2002). A pseudo-empirical best linear unbiased prediction approach to small area "
        "estimation using survey weights. Canadian Journal of Statistics 30."
    ),
}


def _sample(analysis: Analysis, jobs: Sequence[Job]) -> Iterator[str]:
    sources = {job.source for job in jobs}
    if sources & {"summary", "counts"}:
        yield "Some estimates come from typed summaries of a simple or stratified random sample."
    if analysis.data is None:
        return
    name = analysis.name
    try:
        survey = analysis.survey()
    except InputError:
        yield f"The data ({name}) have {counted(len(analysis.data), 'row')}, with no declared survey design."
        return
    yield f"The data ({name}) are {lowered(survey.describe())}"
    if survey.replicates is None and "survey" in sources:
        yield "Design-based standard errors come from Taylor linearisation."
    if any(survey.versions(job.arguments.get("variables") or [job.arguments.get("variable")]) for job in jobs):
        yield "Plausible values or imputed copies are combined by the rules of Rubin (1987)."
    if survey.included is not None:
        steps = "; ".join(lowered(step.describe()) for step in analysis.steps if step.action == "restrict")
        yield (
            f"Estimates describe a subpopulation of {counted(survey.included.sum(), 'sampled unit')} ({steps}); "
            "the other units stay in the design for the variances."
        )


def _missing(analysis: Analysis, jobs: Sequence[Job]) -> Iterator[str]:
    names = [name for job in jobs for name in analysis.columns_of(job) if name != SUBPOPULATION]
    if not names:
        return
    frame = analysis.frame()
    codebook = analysis.codebook()
    counts = (frame[SUBPOPULATION] == 1).to_numpy() if SUBPOPULATION in frame else True
    if any(job.source == "survey" for job in jobs) and not (survey := analysis.survey()).all_count:
        counts = counts & survey.counts_toward_estimates()
        yield f"Without those of weight zero, the estimates rest on {counted(counts.sum(), 'unit')}."
    gaps = {name: (frame[name].isna() & counts).sum() for name in dict.fromkeys(names)}
    lacking = [f"{codebook.of(name).label or name} ({n:,})" for name, n in gaps.items() if n]
    if not lacking:
        yield "The variables used have no missing values."
        return
    yield (
        f"The numbers of units with a missing value are: {listing(lacking, 40)}. Nothing is imputed: a unit is left "
        "out of the estimates of a variable that it lacks, and stays in the design."
    )


def _methods(results: Sequence[Result]) -> Iterator[str]:
    used: dict[str, set[bool | None]] = defaultdict(set)
    for each in results:
        for key in each.table.get("method", [each.method]):
            used[key].add(each.details.get("exact"))
    for key, exact in used.items():
        yield DESCRIPTIONS[key]
        if key == "predictive":
            yield EXACTNESS[exact.pop() if len(exact) == 1 else None]
    estimates = [each for each in results if each.details.get("study") in (None, "table")]
    if kinds := dict.fromkeys(f"{level_of(each)} {each.kind}" for each in estimates):
        yield f"Intervals are {listing(kinds)} intervals."
    named = {each.details.get("interval") for each in estimates if each.method != "published"}
    for kind in KINDS_OF_INTERVAL:
        if kind in named:
            yield KINDS_OF_INTERVAL[kind]
            break


def _standardised(jobs: Sequence[Job]) -> Iterator[str]:
    for job in jobs:
        if asked := job.arguments.get("standardise"):
            column, standard = column_and_standard(asked)
            shares = "the survey's own population"
            if standard is not None:
                names, counts = columns.keyed(standard, "standard population")
                classes = (f"{name}: {n / counts.sum():.1%}" for name, n in zip(names, counts, strict=True))
                shares = f"a standard population of {listing(classes, 30)}"
            yield f"Standardised estimates weight the classes of {column} by {shares}."


def _allowed_for(jobs: Sequence[Job]) -> Iterator[str]:
    for job in jobs:
        arguments = job.arguments
        if names := arguments.get("adjust"):
            yield (
                f"Groups are compared allowing for {listing(columns.names(names), 30)}, by predictive margins "
                "(Graubard and Korn 1999) from a weighted linear model for means, and a logistic one for shares."
            )
        if "nonrespondents" in job.priors:
            rate = arguments.get("response_rate")
            stated = f" The response rate is {rate:.1%}." if rate else ""
            yield (
                "Those who did not answer are taken to differ from the others by the amount that an opinion states, "
                f"in every group alike, and the doubt about that amount is added to the variance.{stated}"
            )


def _tests(results: Sequence[Result]) -> Iterator[str]:
    details = [each.details for each in results]
    tables = [each["tests"]["test"].dropna() for each in details if "tests" in each]
    alone = [each["test"] for each in details if "test" in each]
    if made := dict.fromkeys(itertools.chain(alone, *tables)):
        yield f"Groups are compared by {listing(TESTS[name] for name in made)}."
    if any(note.values.get("cautious_test") for each in results for note in each.notes):
        yield (
            "Where groups or cells are small, the test is also made with design effects under the null hypothesis, "
            "or for means as an analysis of variance, and the larger p-value is reported."
        )
    if any(len(each) > 1 for each in tables) or any("pairs" in each for each in details):
        yield "Multiple comparisons are allowed for by Holm's (1979) method."


def _priors(analysis: Analysis, jobs: Sequence[Job]) -> Iterator[str]:
    names = dict.fromkeys(name for job in jobs for name in job.prior_names)
    if jobs and not names:
        yield "No prior opinion enters the estimates."
    for name in names:
        named = analysis.priors[name]
        about = f" for {named.variable}" if named.variable else ""
        source = f", from {named.expert}," if named.expert else ""
        stated = "; ".join(f"{lowered(what)}: {value}" for what, value in feedback.parameters(named.prior).items())
        yield f"The prior “{named.name}”{about}{source} is used ({stated})."
    for doubt in (job.arguments.get("doubt") for job in jobs if job.may_be_overruled):
        yield (
            f"The sample may overrule an opinion: it is given a chance of {doubt:.0%} of not being sound, "
            "as in the robust mixture prior of Schmidli and others (2014)."
            if doubt
            else "An opinion is taken at its word."
        )


def paragraph(analysis: Analysis, parts: Sequence[Section]) -> str:
    """For the results of these sections, with nothing said twice."""
    jobs = [job for part in parts for job in part.jobs]
    results = [each for part in parts for each in part.results]
    said = [
        *_sample(analysis, jobs),
        *analysis.reading.get(FIELD, ()),
        *_missing(analysis, jobs),
        *_methods(results),
        *_standardised(jobs),
        *_allowed_for(jobs),
        *_priors(analysis, jobs),
        *_tests(results),
        *(rules_of(job.publish).words for job in jobs if job.publish is not None),
        f"The analysis was made with finpop {__version__}.",
    ]
    return " ".join(dict.fromkeys(said))


def references(methods: str) -> list[str]:
    """The works that a methods paragraph cites."""
    return [entry for author, entry in REFERENCES.items() if author in methods]
