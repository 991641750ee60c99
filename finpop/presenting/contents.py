"""What a report says, whichever kind of file it goes into."""

import platform
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from importlib import metadata

from finpop.analysis import pins
from finpop.analysis.analysis import Analysis, Job, Pin, difference_test, leading
from finpop.analysis.studying import check_standard
from finpop.presenting import area_choice, crosstabs, table_words
from finpop.presenting.charts.fans import MOST_PANELS
from finpop.presenting.findings import best_sampled, comparison_in_words, finding, narrowing
from finpop.presenting.grids import Grid
from finpop.presenting.ranking import ranked
from finpop.presenting.sentences import (
    in_percent,
    method_of,
    readable,
    readable_study,
    side_by_side,
    three_steps,
)
from finpop.presenting.tipping import movement, verdict
from finpop_core.about import __version__
from finpop_core.base.errors import InputError, listing
from finpop_core.base.notes import Note
from finpop_core.base.phrases import number
from finpop_core.estimators.results import Result, merged_notes

Runner = Callable[[Job], Result]
STUDIES = {
    "trajectory": "the interval as the sample grows",
    "planning": "the margin of error to expect from a larger sample",
    "repeated": "each method's record over repeated samples",
    **dict.fromkeys(("sweep", "tornado", "priors"), "the estimate under other priors"),
}
TESTS = ("test", "pairs")


@dataclass
class Section:
    """A pin with its results, one for each of `jobs`, and why the other calls gave none."""

    pin: Pin
    jobs: list[Job] = field(default_factory=list)
    results: list[Result] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    test: Result | None = None

    @property
    def title(self) -> str:
        return self.pin.title

    @property
    def study(self) -> str | None:
        return self.results[0].details.get("study") if self.results else None

    @property
    def lead(self) -> Result:
        return leading(zip(self.jobs, self.results, strict=True))

    @property
    def conclusion(self) -> tuple[str, float]:
        settings = self.pin.settings
        return settings.get("sweep.side", "above"), settings.get("sweep.certainty", 0.95)

    @property
    def notes(self) -> list[Note]:
        results = self.results
        if not results:
            return []
        if self.study == "table":
            return table_words.other_notes(self.lead)
        said = [each.details.get("sentence") for each in results]
        notes = (note for note in merged_notes(results) if note not in said)
        grave, others = ranked(notes, self.lead.question.statistic)
        return grave + others

    @property
    def calls(self) -> list[str]:
        return list(dict.fromkeys(map(_settings, self.jobs)))

    @property
    def sentences(self) -> list[str]:
        if not self.results:
            return []
        lead = self.lead
        details = lead.details
        study = self.study
        if study is None:
            if "comparison" in details:
                return comparison_in_words(lead)
            said = finding(lead, self.test)
            if "direct_cv" in lead.table and (gain := area_choice.summary(lead)):
                said.append(gain)
            return said
        if study == "table":
            return table_words.findings(lead)
        if study in TESTS:
            return [each.details["sentence"] for each in self.results]
        about = f"{lead.title}: {STUDIES[study]}."
        if study == "trajectory":
            return [about, narrowing(lead, best_sampled(lead, MOST_PANELS)[0])]
        value = details.get("threshold")
        if value is None:
            return [movement(lead) if "trials" in details else about]
        side, certainty = self.conclusion
        threshold = f"{100 * value:.10g}%" if in_percent(lead) else f"{value:,.10g}"
        stated = f"Conclusion tested: {lead.title} is {side} {threshold}, with at least {certainty:.0%} probability."
        try:
            return [stated, verdict(lead, side, certainty).sentence]
        except InputError as error:
            return [stated, error.problem]

    def grids(self, brief: bool = False) -> list[Grid]:
        """If `brief`, the methods' estimates and intervals stand side by side, without their other figures."""
        results = self.results
        study = self.study
        if study == "table":
            return [crosstabs.crosstab(each, crosstabs.Layout.of(self.pin.settings)) for each in results]
        if study in TESTS:
            return [Grid.of(table_words.tests_table(each)) for each in results]
        if brief and results and not study:
            return [Grid.of(side_by_side({method_of(each): each for each in results}))]
        as_text = readable_study if study else readable
        names = ["" if "method" in each.table else method_of(each) for each in results]
        if study == "trajectory":
            results = [replace(each, table=three_steps(each.table)) for each in results]
            if len(set(names)) < len(names):
                method = names[0]
                names = [f"{method}, with the opinion", f"{method}, without it"]
        return [Grid.of(as_text(each), name) for each, name in zip(results, names, strict=True)]


def section(pin: Pin, analysis: Analysis, run: Runner) -> Section:
    """A pin's calls, made again. One that fails leaves its reason, and does not stop the others."""
    made = Section(pin)
    for job in pin.jobs:
        try:
            result = run(job)
            if result.details.get("study") in STUDIES:
                check_standard(job, result.question, analysis, run)
        except InputError as error:
            problem = str(error)
            if problem not in made.problems:
                made.problems.append(problem)
        else:
            made.jobs.append(job)
            made.results.append(result)
    if made.results and made.study is None and (testing := difference_test(made.jobs[0], made.lead)):
        with suppress(InputError):
            made.test = run(testing)
    return made


def sections(analysis: Analysis, run: Runner | None = None) -> list[Section]:
    """The pinned calls and each page's last ones, made again on the present data and priors."""
    return [section(pin, analysis, run or analysis.run) for pin in pins.reported(analysis)]


def title_for(page_title: str, result: Result) -> str:
    """What a new pin is called until its user says otherwise."""
    title = result.title.rstrip(",")
    details = result.details
    study = details.get("study")
    if study == "test":
        return f"{page_title}: {title}"
    if study in STUDIES:
        return f"{title}: {STUDIES[study]}"
    groupings = result.question.groupings
    if study == "table" or "comparison" in details or not groupings:
        return title
    return f"{title}, by {listing(details.get('labels', {}).get(name, name) for name in groupings)}"


def background(analysis: Analysis) -> tuple[str, list[Note]]:
    """The design in a sentence, and the notes on reading and preparing the data."""
    if analysis.data is None:
        return "No sample is loaded.", []
    notes = list(analysis.reading_notes)
    try:
        notes += analysis.prepared()[1]
        survey = analysis.survey()
        return survey.describe(), [*notes, *survey.notes]
    except InputError as error:
        return f"A table of {len(analysis.data):,} rows, with no survey design. {error.problem}", notes


def _brief(value: object) -> str:
    if isinstance(value, Mapping):
        return ", ".join(f"{name}: {_brief(each)}" for name, each in value.items())
    if not isinstance(value, list | tuple):
        return str(value)
    if len(value) > 5 and all(isinstance(each, float) for each in value):
        return f"{len(value)} values from {number(value[0])} to {number(value[-1])}"
    return f"({', '.join(map(_brief, value))})"


def _settings(job: Job) -> str:
    shown = {**job.arguments, **job.priors, **job.tables}
    return f"{job.function}: " + "; ".join(f"{name} = {_brief(value)}" for name, value in shown.items())


def versions() -> str:
    """Of finpop, Python and the numerical libraries, in a line."""
    libraries = ", ".join(f"{name} {metadata.version(name)}" for name in ("numpy", "scipy", "pandas"))
    return f"finpop {__version__}, Python {platform.python_version()}, {libraries}"
