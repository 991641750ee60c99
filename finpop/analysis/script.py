"""A short Python script that repeats an analysis. Text enters it only as string literals."""

from collections.abc import Mapping
from contextlib import suppress

from finpop.analysis import pins
from finpop.analysis.analysis import Analysis, Job
from finpop_core.about import __version__
from finpop_core.base.errors import InputError

SAVED_AS = "analysis.finpop"
_OPENING = f'''"""Repeats a finpop {__version__} analysis.

Save the analysis, with its data, beside this script as {SAVED_AS}.
"""

from contextlib import contextmanager
from pathlib import Path

import finpop as fp

analysis = fp.open_analysis(Path(__file__).with_name({SAVED_AS!r}))
results = []


@contextmanager
def section(title):
    """Prints the results that are added under it. One that can no longer be computed says why."""
    first = len(results)
    print("==", title)
    try:
        yield
    except fp.InputError as error:
        print("Not computed:", error)
    for result in results[first:]:
        print(result, end="\\n\\n")

'''


def _written(keywords: Mapping[str, object]) -> str:
    return ", ".join(f"{name}={value!r}" for name, value in keywords.items() if value is not None)


def _priors(named: str | list[str] | dict[str, str]) -> str:
    if isinstance(named, str):
        return f"analysis.prior({named!r})"
    if isinstance(named, dict):
        return f"{{variable: analysis.prior(name) for variable, name in {named!r}.items()}}"
    return f"{{name: analysis.prior(name) for name in {named!r}}}"


def _call(job: Job, analysis: Analysis) -> str:
    table = f"analysis.table({job.table!r})"
    weight = analysis.weight_of(job)
    first = {
        "survey": f"analysis.survey({weight!r})" if weight else "survey",
        "frame": "analysis.frame()",
        "table": table,
        "summary": f"fp.Summary.from_table({table})",
        "counts": f"fp.Summary.from_table({table}, counts=True)",
    }[job.source]
    keywords = {name: repr(value) for name, value in job.arguments.items()}
    keywords |= {keyword: _priors(named) for keyword, named in job.priors.items()}
    keywords |= {keyword: f"analysis.table({role!r})" for keyword, role in job.tables.items()}
    if job.takes("codebook"):
        keywords["codebook"] = "analysis.codebook()"
    if not all(name.isidentifier() for name in keywords):
        raise InputError(f"The saved call to {job.function} is not valid.", "Set it up again on its page.")
    call = f"fp.{job.function}({', '.join([first, *(f'{name}={value}' for name, value in keywords.items())])})"
    if job.benchmarked:
        total = job.benchmark_total
        call = f"fp.benchmark({call})" if total is None else f"fp.benchmark({call}, {total!r})"
    if job.publish is not None:
        call = f"fp.publishable({call}, {job.publish!r})"
    if job.comparison:
        # The job names the groups that it compares by a codebook's words, if there are any, and not by their codes.
        with suppress(InputError):
            names = analysis.columns_of(job)
            if analysis.annotation(names).coded:
                call = f"analysis.annotation({names!r}).label({call})"
        call = f"fp.compare({call}, {', '.join(map(repr, job.comparison))})"
    return call


def _survey(analysis: Analysis) -> list[str]:
    """The design, declared in full, so that a reader can see it and change it."""
    design = analysis.design
    keywords = {name: repr(value) for name, value in design.keywords().items()}
    if design.replicates:
        keywords["replicates"] = f"fp.Replicates({_written(vars(design.replicates))})"
    if subpopulation := analysis.survey().subpopulation:
        keywords["subpopulation"] = repr(subpopulation)
    lines = [
        "survey = fp.Survey(",
        "    analysis.frame(),",
        *(f"    {name}={each}," for name, each in keywords.items()),
        ")",
    ]
    if design.calibration:
        lines.append(f"survey = fp.calibrate(survey, {_written(design.calibration.keywords())})")
    return [*lines, "print(survey.describe())", ""]


def script(analysis: Analysis) -> str:
    """It repeats what the report holds, in the report's order, and keeps the results in `results`."""
    lines = [_OPENING]
    if analysis.steps:
        steps = (f"    {step.describe()!r}," for step in analysis.steps)
        lines += ["# analysis.frame() holds the data after these steps.", "steps = [", *steps, "]"]
    reported = pins.reported(analysis)
    try:
        lines += _survey(analysis)
    except InputError:
        # The data may be absent now and present when the script runs. Typed summaries need no design at all.
        if any(job.source == "survey" for pin in reported for job in pin.jobs):
            lines.append("survey = analysis.survey()")
    for pin in reported:
        calls = (f"    results.append({_call(job, analysis)})" for job in pin.jobs)
        lines += [f"with section({pin.title!r}):", *calls, ""]
    return "\n".join(lines)
