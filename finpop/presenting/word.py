"""The report as a Word document, with tables that can be edited."""

import datetime
import hashlib
import io
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any
from xml.sax.saxutils import escape

import plotly.graph_objects as go

from finpop.analysis.analysis import Analysis
from finpop.presenting import contents, methods_text, prior_record, report
from finpop.presenting.contents import Runner, Section
from finpop.presenting.grids import Cell, Grid, Line
from finpop.presenting.prior_record import Outcome, Said
from finpop.workshop.reading import in_a_line

if TYPE_CHECKING:
    from docx.document import Document

MOST_ROWS = 2_000
MOST_COLUMNS = 7
# Widths are in twentieths of a point. The text is 17 cm wide, which holds about 115 small letters.
_WIDTH = 9638
_LETTERS = 115
_NOT_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")
_LOOKS = {"": "<w:b/>", "heading": "<w:b/>", "inner": "", "quiet": "<w:i/>"}
_CELL = "Table Text"
_FOOTNOTE = "Table Note"


def _clean(words: str) -> str:
    return _NOT_XML.sub(" ", words)


def _run(words: str, look: str = "", below: bool = False) -> str:
    written = f'<w:t xml:space="preserve">{escape(_clean(words))}</w:t>'
    return f"<w:r><w:rPr>{look}</w:rPr>{'<w:br/>' * below}{written}</w:r>" if words else ""


def _cell(runs: str, widths: Sequence[int], align: str, frame: str = "", paragraph: str = "") -> str:
    spanned = f'<w:gridSpan w:val="{len(widths)}"/>' * (len(widths) > 1)
    return (
        f'<w:tc><w:tcPr><w:tcW w:w="{sum(widths)}" w:type="dxa"/>{spanned}{frame}</w:tcPr>'
        f'<w:p><w:pPr><w:pStyle w:val="TableText"/>{paragraph}<w:jc w:val="{align}"/></w:pPr>{runs}</w:p></w:tc>'
    )


def _rule(side: str, eighths: int, colour: str = "000000") -> str:
    return f'<w:{side} w:val="single" w:sz="{eighths}" w:space="0" w:color="{colour}"/>'


def _widths(grid: Grid) -> list[int]:
    """In proportion to each column's longest text, with the labels first. A heading may break between words."""
    letters = [min(max(len(line.label) + 2 for line in (*grid.lines, Line(grid.corner, ())) if not line.room), 32)]
    for at, (_, name) in enumerate(grid.columns):
        texts = [*name.split(), *(text for line in grid.lines for text in (line.cells[at].text, *line.cells[at].below))]
        letters.append(min(max(map(len, texts), default=0), 26) + 3)
    letters[0] = max(min(letters[0], _LETTERS - sum(letters[1:])), 16)
    return [_WIDTH * each // sum(letters) for each in letters]


def _head(grid: Grid, widths: list[int]) -> str:
    """Heading rows, which Word repeats on every page."""
    ruled = f'<w:tcBorders>{_rule("bottom", 4)}</w:tcBorders><w:vAlign w:val="bottom"/>'
    kept = "<w:keepNext/>"
    shared = ""
    start = 0
    for top, span in [("", 1), *grid.spans]:
        shared += _cell(_run(top, "<w:b/>"), widths[start : start + span], "center", ruled * bool(top), kept)
        start += span
    own = "".join(
        _cell(_run(name, "<w:b/>"), [widths[at]], "right" if at else "left", ruled, kept)
        for at, name in enumerate((grid.corner, *(name for _, name in grid.columns)))
    )
    rows = (shared, own) if any(top for top, _ in grid.columns) else (own,)
    return "".join(f"<w:tr><w:trPr><w:cantSplit/><w:tblHeader/></w:trPr>{row}</w:tr>" for row in rows)


def _row(line: Line, widths: list[int], keep: bool, ruled: bool) -> str:
    def runs(cell: Cell) -> str:
        below = "".join(_run(more, '<w:sz w:val="15"/>', below=True) for more in cell.below)
        mark = _run(cell.mark, '<w:vertAlign w:val="superscript"/>')
        return _run(cell.text, "<w:i/>" * (line.style == "quiet")) + mark + below

    kept = "<w:keepNext/>" * keep
    indent = '<w:ind w:left="170"/>' * (line.style in ("inner", "quiet"))
    frame = f"<w:tcBorders>{_rule('top', 2, 'BBBBBB')}</w:tcBorders>" * ruled
    first = _cell(_run(line.label, _LOOKS[line.style]), widths[: 1 + line.room], "left", frame, kept + indent)
    rest = [
        _cell(runs(cell), [width], "right", frame, kept) for cell, width in zip(line.cells, widths[1:], strict=True)
    ]
    return f"<w:tr><w:trPr><w:cantSplit/></w:trPr>{first}{''.join(rest[line.room :])}</w:tr>"


def _table(document: "Document", grid: Grid) -> None:
    """The table is written as XML in one piece: python-docx would search the whole table for every cell."""
    from docx.oxml import parse_xml
    from docx.oxml.ns import nsdecls

    widths = _widths(grid)
    short = len(grid.lines) <= 20
    columns = "".join(f'<w:gridCol w:w="{width}"/>' for width in widths)
    rows = "".join(
        _row(line, widths, short or line.style == "heading", at > 0 and line.style in ("", "heading"))
        for at, line in enumerate(grid.lines)
    )
    margins = "".join(f'<w:{side} w:w="50" w:type="dxa"/>' for side in ("left", "right"))
    frame = (
        f'<w:tblW w:w="{sum(widths)}" w:type="dxa"/><w:tblBorders>{_rule("top", 8)}{_rule("bottom", 8)}</w:tblBorders>'
        f'<w:tblLayout w:type="fixed"/><w:tblCellMar>{margins}</w:tblCellMar>'
    )
    inside = f"<w:tblPr>{frame}</w:tblPr><w:tblGrid>{columns}</w:tblGrid>{_head(grid, widths)}{rows}"
    # Two tables with no paragraph between them would become one.
    after = document.add_paragraph(_clean(grid.footnotes[0]) if grid.footnotes else "", _FOOTNOTE)
    after._p.addprevious(parse_xml(f"<w:tbl {nsdecls('w')}>{inside}</w:tbl>"))
    _paragraphs(document, grid.footnotes[1:], _FOOTNOTE)


def _paragraphs(document: "Document", texts: Iterable[str], style: str = "Normal") -> None:
    for words in texts:
        document.add_paragraph(_clean(words), style)


def _blank() -> "Document":
    import docx
    from docx.enum.style import WD_STYLE_TYPE
    from docx.shared import Cm, Pt, RGBColor

    document = docx.Document()
    page = document.sections[0]
    page.page_width = Cm(21)
    page.page_height = Cm(29.7)
    page.left_margin = page.right_margin = page.top_margin = page.bottom_margin = Cm(2)
    styles = document.styles
    for name in (_CELL, _FOOTNOTE):
        styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH).base_style = styles["Normal"]
    for name, size, before, after in (
        ("Normal", 10, 0, 6),
        (_CELL, 8.5, 1.5, 1.5),
        (_FOOTNOTE, 8, 2, 1),
        ("Caption", 9.5, 8, 4),
    ):
        style = styles[name]
        spacing = styles[name].paragraph_format
        style.font.name = "Arial"
        style.font.size = Pt(size)
        spacing.space_before = Pt(before)
        spacing.space_after = Pt(after)
        spacing.line_spacing = 1.0
    styles["Caption"].paragraph_format.keep_with_next = True
    styles["Caption"].font.color.rgb = RGBColor(0, 0, 0)
    return document


def printable(chart: go.Figure) -> tuple[str, str]:
    """A name for a chart's picture, and the JSON from which Plotly's script draws it."""
    drawn = go.Figure(chart).update_layout(template="plotly_white").to_json()
    return hashlib.sha256(drawn.encode()).hexdigest(), drawn


def charts(analysis: Analysis, run: Runner | None = None) -> list[go.Figure]:
    """Those that the report has a place for."""
    found = [chart for part in contents.sections(analysis, run) for chart in report.charts_of(part, analysis)]
    return found + [
        chart for topic in analysis.meeting.topics for chart in prior_record.pictures(analysis.meeting, topic)
    ]


def _charts(document: "Document", figures: Iterable[go.Figure], pictures: Mapping[str, bytes]) -> None:
    """Each with its text alternative. One that has no picture is left out."""
    from docx.shared import Cm

    for figure in figures if pictures else ():
        if picture := pictures.get(printable(figure)[0]):
            # A tall chart is made narrower, to fit on a page.
            width = min(17, 22 * 860 / (figure.layout.height or 400))
            shape = document.add_picture(io.BytesIO(picture), width=Cm(width))
            shape._inline.docPr.set("descr", _clean(str(figure.layout.meta)))


def _section(document: "Document", part: Section, tables: int, draw: Callable[[], None]) -> int:
    """Returns how many tables the document has after it."""
    _paragraphs(document, [part.title], "Heading 1")
    _paragraphs(document, filter(None, [part.pin.comment, *(f"Not computed: {each}" for each in part.problems)]))
    _paragraphs(document, filter(None, [" ".join(part.sentences)]))
    draw()
    for grid in part.grids(brief=True):
        if len(grid.lines) > MOST_ROWS:
            _paragraphs(document, [f"The table has {len(grid.lines):,} rows; it is in the Excel workbook."])
            continue
        tables += 1
        for at, panel in enumerate(grid.panels(MOST_COLUMNS)):
            caption = f"Table {tables}, continued" if at else f"Table {tables}. {part.title}"
            _paragraphs(document, [caption + f" ({grid.caption})" * bool(grid.caption)], "Caption")
            _table(document, panel)
    _paragraphs(document, part.notes, _FOOTNOTE)
    return tables


def _facts(document: "Document", rows: Sequence[Sequence[str]]) -> None:
    """A plain table of words, whose empty cells are places to write in."""
    table = document.add_table(0, len(rows[0]), "Table Grid")
    for row in rows:
        for cell, words in zip(table.add_row().cells, row, strict=True):
            cell.text = _clean(words)
            cell.paragraphs[0].style = _CELL
    _paragraphs(document, [""], _FOOTNOTE)


def _answers(document: "Document", answers: Iterable[Said]) -> None:
    for said in answers:
        typed = in_a_line(said.typed)
        _paragraphs(document, [f"{said.who}{f' ({said.when})' * bool(said.when)} typed: {typed}."])
        _paragraphs(document, filter(None, [said.reason]), "Quote")
        _paragraphs(document, (f"Repaired: {repair}" for repair in said.repairs))
        _paragraphs(document, [f"Read back and kept: {' '.join(said.feedback)}"], _FOOTNOTE)


def _as_used(document: "Document", ended: Outcome) -> None:
    _paragraphs(document, ended.sentences, "List Bullet")
    _facts(document, list(ended.parameters.items()))
    _paragraphs(document, (f"Failed: {each.name}. {each.detail}" for each in ended.conditions if not each.ok))


def _record(document: "Document", analysis: Analysis, used: set[str], pictures: Mapping[str, bytes]) -> None:
    """The whole meeting, and those other priors that a result uses."""
    record: dict[str, Any] = prior_record.for_report(analysis, lambda figure: {"figure": figure})
    meeting = analysis.meeting
    used = used | {member for name in used & set(analysis.priors) for member in analysis.priors[name].members}
    priors = [each for each in record["priors"] if each["outcome"].named.name in used or analysis.data is None]
    _paragraphs(document, ["Record of the elicitation"] * bool(meeting.topics or priors), "Heading 1")
    if meeting.topics and not meeting.alone:
        _facts(document, [("Facilitator", ""), ("Place and date", "")])
        heads = ("Expert", "Expertise", "Declared interests", "Signature")
        _facts(document, [heads, *((expert.name, "\n", "", "") for expert in meeting.experts)])
        _paragraphs(document, ["The letters below do not follow the order of these names."] * meeting.anonymous)
    for number, topic in enumerate(record["topics"], 1):
        _paragraphs(document, [f"Question {number}: {topic['title']}"], "Heading 2")
        _facts(document, list(topic["asked"].items()))
        for stage in topic["stages"]:
            _paragraphs(document, [stage.title], "Heading 3")
            _paragraphs(document, filter(None, [stage.remark]))
            _answers(document, stage.answers)
            _paragraphs(document, [f"Notes of the discussion: {stage.notes}"] * bool(stage.notes))
        _paragraphs(document, ["Result"], "Heading 3")
        _paragraphs(document, [" ".join(topic["ending"])])
        _charts(document, (each["figure"] for each in topic["charts"]), pictures)
        if topic["final"]:
            _paragraphs(document, [f"Estimates call it '{topic['final'].named.name}'."])
            _as_used(document, topic["final"])
    for prior in priors:
        named = prior["outcome"].named
        _paragraphs(document, [named.name + " (a draft, not used)" * named.draft], "Heading 2")
        _paragraphs(document, [f"About: {named.variable or 'not stated'}. Expert: {named.expert or 'not stated'}."])
        _answers(document, prior["answers"])
        _paragraphs(document, filter(None, [named.rationale * (not prior["answers"])]), "Quote")
        _as_used(document, prior["outcome"])


def word_report(analysis: Analysis, run: Runner | None = None, pictures: Mapping[str, bytes] | None = None) -> bytes:
    """The results with their sentences and tables, the methods paragraph, and the record of the elicitation.

    `pictures` are PNG files of the `charts`, under the names that `printable` gives.
    """
    document = _blank()
    parts = contents.sections(analysis, run)
    tables = 0
    title = analysis.name or "Record of the elicitation"
    about = document.core_properties
    about.title = _clean(title)[:255]
    about.author = ""
    about.comments = ""
    about.created = about.modified = datetime.datetime.now(datetime.UTC)
    _paragraphs(document, [title], "Title")
    for part in parts:
        figures = report.charts_of(part, analysis) if pictures else []
        tables = _section(document, part, tables, partial(_charts, document, figures, pictures or {}))
    methods = methods_text.paragraph(analysis, parts)
    _paragraphs(document, ["Methods"], "Heading 1")
    _paragraphs(document, [methods])
    _paragraphs(document, methods_text.references(methods), _FOOTNOTE)
    used = {name for part in parts for job in part.jobs for name in job.prior_names}
    _record(document, analysis, used, pictures or {})
    notes = contents.background(analysis)[1]
    _paragraphs(document, ["Notes on the data"] * bool(notes), "Heading 1")
    _paragraphs(document, [*notes, f"{contents.versions()}; {datetime.date.today().isoformat()}."], _FOOTNOTE)
    out = io.BytesIO()
    document.save(out)
    return out.getvalue()
