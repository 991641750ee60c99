"""The other small-area methods that the tables at hand allow, as jobs on the same question."""

from functools import partial

from finpop.analysis.analysis import Analysis, Job
from finpop_core.base.errors import InputError
from finpop_core.estimators.methods import METHODS

SIZES = "area sizes"
MEANS = "covariate means"
POST_SIZES = "sizes by post-stratum"


def rivals(lead: Job, analysis: Analysis) -> dict[str, Job]:
    """By key in METHODS. They use the lead's covariates or, if it can take none, all that sample and table share."""
    try:
        frame = analysis.survey().frame
    except InputError:
        return {}
    if lead.function == "fay_herriot":
        return {}
    tables = analysis.tables
    given = lead.arguments
    variable = given["variable"]
    asked = {"variable": variable, "area": given["area"]}
    like_lead = partial(Job, benchmarked=lead.benchmarked, benchmark_total=lead.benchmark_total, publish=lead.publish)
    found = {}
    sizes = {"sizes": SIZES} if SIZES in tables else {}
    if sizes:
        offered = tables[MEANS].columns[1:] if MEANS in tables else []
        covariates = given.get("covariates", [name for name in offered if name in frame and name != variable])
        for key, names in (("eblup", [name for name in covariates if name in frame]), ("fay_herriot", covariates)):
            known = {**sizes, "means": MEANS} if names else sizes
            found[key] = like_lead(METHODS[key].function.__name__, {**asked, "covariates": names}, tables=known)
    kind = given.get("post_stratum", analysis.settings.get("areas.post_stratum"))
    if POST_SIZES in tables and kind in frame and kind not in asked.values():
        arguments = {**asked, "post_stratum": kind, "estimator": given.get("estimator", "hajek")}
        for key in ("sample_size_dependent", "synthetic"):
            found[key] = like_lead(key, arguments, tables={"post_sizes": POST_SIZES, **sizes})
    return {key: job for key, job in found.items() if job.function != lead.function}
