"""The report: one HTML file that opens offline, and a workbook of its tables."""

import datetime
import io
from dataclasses import replace
from pathlib import Path
from typing import Literal

import pandas as pd
import plotly.graph_objects as go

from finpop.analysis.analysis import Analysis
from finpop.presenting import contents, exports, grids, methods_text, prior_record
from finpop.presenting.area_direct import beside
from finpop.presenting.charts import areas, estimates, fans, studies
from finpop.presenting.charts.opinion import belief_and_sample
from finpop.presenting.contents import Runner, Section
from finpop.presenting.maps.choropleth import maps_for
from finpop.presenting.opinion import influence_of
from finpop.presenting.workbook import Book

MOST_ROWS = 600
# More columns than these would not fit a printed page.
MOST_COLUMNS = 7
_BESIDE: dict[Literal["by_size", "allocation", "tests"], str] = {
    "by_size": "By domain size",
    "allocation": "Allocation",
    "tests": "Tests",
}


def charts_of(part: Section, analysis: Analysis) -> list[go.Figure]:
    """The charts of one section of a report."""
    results = part.results
    study = part.study
    if not results or study in ("table", *contents.TESTS):
        return []
    lead = results[0]
    if study == "trajectory":
        return [fans.trajectories(results, lines=fans.usual_lines(lead.question.statistic), play=False)]
    if study == "planning":
        return [studies.forecast(lead)]
    if study == "repeated":
        return [studies.hits_and_misses(lead)]
    if study:
        return [studies.sensitivity(lead, *part.conclusion)]
    if all(each.table["estimate"].isna().all() for each in results):
        return []
    if "comparison" in lead.details:
        return [estimates.comparison(results)]
    maps = maps_for(results, replace(analysis, settings=analysis.settings | part.pin.settings))
    if "direct_cv" not in lead.table:
        opinions = [belief_and_sample(each, found) for each in results if (found := influence_of(each))]
        return [estimates.intervals(results), *opinions, *maps]
    if lead.method == "direct":
        return [*maps, estimates.intervals(results)]
    return [*maps, estimates.intervals([*results, beside(lead)]), areas.precision(lead)]


def html_report(analysis: Analysis, run: Runner | None = None) -> str:
    """The results with their charts, the record of the elicitation and the methods, with Plotly's script inside."""
    import jinja2
    from markupsafe import Markup
    from plotly.offline import get_plotlyjs

    def drawn(chart: go.Figure) -> Markup:
        return Markup(exports.chart_html(chart, whole_page=False))

    def tables(part: Section) -> list[tuple[grids.Grid, Markup]]:
        found = part.grids()
        if part.study == "table":
            found = [panel for grid in found for panel in grid.panels(MOST_COLUMNS)]
        return [(grid, Markup(grids.as_html(grid))) for grid in found]

    parts = contents.sections(analysis, run)
    methods = methods_text.paragraph(analysis, parts)
    design, notes = contents.background(analysis)
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True, undefined=jinja2.StrictUndefined
    )
    return environment.get_template("report.html").render(
        analysis=analysis,
        design=design,
        notes=notes,
        sections=[(part, charts_of(part, analysis), tables(part)) for part in parts],
        **prior_record.for_report(analysis),
        drawn=drawn,
        methods=methods,
        references=methods_text.references(methods),
        versions=contents.versions(),
        today=datetime.date.today(),
        most_rows=MOST_ROWS,
        plotly=Markup(get_plotlyjs()),
    )


def excel_report(analysis: Analysis, run: Runner | None = None) -> bytes:
    """A sheet for each result, then the priors, the methods paragraph and the notes."""
    import xlsxwriter

    parts = contents.sections(analysis, run)
    out = io.BytesIO()
    design, background = contents.background(analysis)
    notes = [("Data", note) for note in (analysis.name, design, *background)]
    with xlsxwriter.Workbook(out, {"in_memory": True}) as opened:
        book = Book(opened)
        for part in parts:
            results = part.results
            title = part.title
            said = (part.pin.comment, *part.sentences, *part.calls, *part.notes, *part.problems)
            notes += [(title, note) for note in said if note]
            if part.study == "table":
                book.laid_out(part, part.grids()[0])
                title = f"Figures: {title}"
            if results:
                book.plain(title, exports.stacked(results))
                details = results[0].details
                for key in _BESIDE:
                    if key in details:
                        book.plain(_BESIDE[key], details[key])
        for title, table in prior_record.for_workbook(analysis).items():
            book.plain(title, table)
        methods = methods_text.paragraph(analysis, parts)
        book.plain("Methods", pd.DataFrame({"Methods": [methods, *methods_text.references(methods)]}))
        book.plain("Notes", pd.DataFrame([*notes, ("Versions", contents.versions())], columns=["about", "note"]))
    return out.getvalue()
