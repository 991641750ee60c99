"""What a report says, whichever kind of file it goes into."""

import platform
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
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
from finpop_core.estimators.methods import METHODS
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
        return self.pin.settings.get("sweep.side", "above"), self.pin.settings.get("sweep.certainty", 0.95)

    @property
    def notes(self) -> list[Note]:
        if self.study == "table":
            return table_words.other_notes(self.lead)
        said = [each.details.get("sentence") for each in self.results]
        notes = (note for note in merged_notes(self.results) if note not in said)
        grave, others = ranked(notes, self.lead.question.statistic if self.results else "")
        return grave + others

    @property
    def calls(self) -> list[str]:
        return list(dict.fromkeys(map(_settings, self.jobs)))

    @property
    def sentences(self) -> list[str]:
        if not self.results:
            return []
        lead = self.lead
        if self.study == "table":
            return table_words.findings(lead)
        if self.study in TESTS:
            return [each.details["sentence"] for each in self.results]
        if self.study is None and "comparison" in lead.details:
            return comparison_in_words(lead)
        if self.study is None:
            gain = area_choice.summary(lead) if "direct_cv" in lead.table else None
            return [*finding(lead, self.test), *filter(None, [gain])]
        if self.study == "trajectory":
            return [f"{lead.title}: {STUDIES[self.study]}.", narrowing(lead, best_sampled(lead, MOST_PANELS)[0])]
        if (value := lead.details.get("threshold")) is None:
            return [movement(lead) if "trials" in lead.details else f"{lead.title}: {STUDIES[self.study]}."]
        side, certainty = self.conclusion
        threshold = f"{100 * value:.10g}%" if in_percent(lead) else f"{value:,.10g}"
        stated = f"Conclusion tested: {lead.title} is {side} {threshold}, with at least {certainty:.0%} probability."
        try:
            return [stated, verdict(lead, side, certainty).sentence]
        except InputError as error:
            return [stated, error.problem]

    def grids(self, brief: bool = False) -> list[Grid]:
        """If `brief`, the methods' estimates and intervals stand side by side, without their other figures."""
        if self.study == "table":
            return [crosstabs.crosstab(each, crosstabs.Layout.of(self.pin.settings)) for each in self.results]
        if self.study in TESTS:
            return [Grid.of(table_words.tests_table(each)) for each in self.results]
        if brief and self.results and self.study is None:
            return [Grid.of(side_by_side({METHODS[each.method].label: each for each in self.results}))]
        as_text = readable_study if self.study else readable
        results = list(map(three_steps, self.results)) if self.study == "trajectory" else self.results
        names = [METHODS[each.method].label * ("method" not in each.table) for each in results]
        if self.study == "trajectory" and len(set(names)) < len(names):
            names = [f"{names[0]}, with the opinion", f"{names[0]}, without it"]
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
            made.problems += [str(error)] * (str(error) not in made.problems)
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
    study = result.details.get("study")
    if study in ("table", "test") or (study is None and "comparison" in details):
        return f"{page_title}: {title}" if study == "test" else title
    if study in STUDIES:
        return f"{title}: {STUDIES[study]}"
    by = listing(details.get("labels", {}).get(name, name) for name in result.question.groupings)
    return title + f", by {by}" * bool(by)


def background(analysis: Analysis) -> tuple[str, list[Note]]:
    """The design in a sentence, and the notes on reading and preparing the data."""
    if analysis.data is None:
        return "No sample is loaded.", []
    notes = list(analysis.reading_notes)
    try:
        notes += analysis.prepared()[1]
        return analysis.survey().describe(), [*notes, *analysis.survey().notes]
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
