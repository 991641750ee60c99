"""The report as a Word document, with tables that can be edited."""

import datetime
import hashlib
import io
import itertools
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING
from xml.sax.saxutils import escape

import plotly.graph_objects as go

from finpop.analysis.analysis import Analysis
from finpop.presenting import contents, methods_text, prior_record, report
from finpop.presenting.contents import Runner, Section
from finpop.presenting.grids import Grid, Line
from finpop.presenting.prior_record import Outcome, Said
from finpop.workshop.reading import in_a_line

if TYPE_CHECKING:
    from docx.document import Document

MOST_ROWS = 2_000
# Widths are in twentieths of a point. The text is 17 cm wide, which holds about 115 small letters.
_WIDTH = 9638
_LETTERS = 115
_NOT_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")
_BOLD = "<w:b/>"
_ITALIC = "<w:i/>"
_LOOKS = {"": _BOLD, "heading": _BOLD, "inner": "", "quiet": _ITALIC}
# The styles of paragraphs.
_CHAPTER = "Heading 1"
_SECTION = "Heading 2"
_SUBSECTION = "Heading 3"
_BODY = "Normal"
_QUOTE = "Quote"
_CAPTION = "Caption"
_CELL = "Table Text"
_FOOTNOTE = "Table Note"
_KEEP_WITH_NEXT = "<w:keepNext/>"
# The rules under a heading, over a line, and over and under the whole table. Their sizes are in eighths of a point.
_UNDER_HEADING = (
    '<w:tcBorders><w:bottom w:val="single" w:sz="4" w:space="0" w:color="000000"/></w:tcBorders>'
    '<w:vAlign w:val="bottom"/>'
)
_OVER_LINE = '<w:tcBorders><w:top w:val="single" w:sz="2" w:space="0" w:color="BBBBBB"/></w:tcBorders>'
_TABLE_FRAME = (
    '<w:tblBorders><w:top w:val="single" w:sz="8" w:space="0" w:color="000000"/>'
    '<w:bottom w:val="single" w:sz="8" w:space="0" w:color="000000"/></w:tblBorders>'
    '<w:tblLayout w:type="fixed"/>'
    '<w:tblCellMar><w:left w:w="50" w:type="dxa"/><w:right w:w="50" w:type="dxa"/></w:tblCellMar>'
)


def _clean(words: str) -> str:
    return _NOT_XML.sub(" ", words)


def _run(words: str, look: str, before: str = "") -> str:
    if not words:
        return ""
    return f'<w:r><w:rPr>{look}</w:rPr>{before}<w:t xml:space="preserve">{escape(_clean(words))}</w:t></w:r>'


def _cell(runs: str, widths: Sequence[int], align: str, frame: str, paragraph: str) -> str:
    spanned = f'<w:gridSpan w:val="{len(widths)}"/>' if len(widths) > 1 else ""
    return (
        f'<w:tc><w:tcPr><w:tcW w:w="{sum(widths)}" w:type="dxa"/>{spanned}{frame}</w:tcPr>'
        f'<w:p><w:pPr><w:pStyle w:val="TableText"/>{paragraph}<w:jc w:val="{align}"/></w:pPr>{runs}</w:p></w:tc>'
    )


def _widths(grid: Grid) -> list[int]:
    """In proportion to each column's longest text, with the labels first. A heading may break between words."""
    lines = grid.lines
    letters = []
    for at, (_, name) in enumerate(grid.columns):
        cells = [line.cells[at] for line in lines]
        texts = [*name.split(), *(text for cell in cells for text in (cell.text, *cell.below))]
        letters.append(min(max(map(len, texts), default=0), 26) + 3)
    labels = [grid.corner, *(line.label for line in lines if not line.room)]
    first = min(max(map(len, labels)) + 2, 32, _LETTERS - sum(letters))
    letters = [max(first, 16), *letters]
    return [_WIDTH * each // sum(letters) for each in letters]


def _head(grid: Grid, widths: list[int]) -> str:
    """Heading rows, which Word repeats on every page."""
    columns = grid.columns
    shared = ""
    start = 0
    for top, span in [("", 1), *grid.spans]:
        frame = _UNDER_HEADING if top else ""
        shared += _cell(_run(top, _BOLD), widths[start : start + span], "center", frame, _KEEP_WITH_NEXT)
        start += span
    own = "".join(
        _cell(_run(name, _BOLD), [widths[at]], "right" if at else "left", _UNDER_HEADING, _KEEP_WITH_NEXT)
        for at, name in enumerate((grid.corner, *(name for _, name in columns)))
    )
    rows = (shared, own) if any(top for top, _ in columns) else (own,)
    return "".join(f"<w:tr><w:trPr><w:cantSplit/><w:tblHeader/></w:trPr>{row}</w:tr>" for row in rows)


def _row(line: Line, widths: list[int], short: bool, first: bool) -> str:
    """A `short` table is kept on one page. The `first` line has the heading's rule over it already."""
    style = line.style
    inner = style in ("inner", "quiet")
    kept = _KEEP_WITH_NEXT if short or style == "heading" else ""
    indent = '<w:ind w:left="170"/>' if inner else ""
    frame = "" if inner or first else _OVER_LINE
    room = line.room
    spanned = 1 + room
    cells = _cell(_run(line.label, _LOOKS[style]), widths[:spanned], "left", frame, kept + indent)
    for cell, width in zip(line.cells[room:], widths[spanned:], strict=True):
        figure = _run(cell.text, _ITALIC if style == "quiet" else "")
        mark = _run(cell.mark, '<w:vertAlign w:val="superscript"/>')
        below = "".join(_run(more, '<w:sz w:val="15"/>', before="<w:br/>") for more in cell.below)
        cells += _cell(figure + mark + below, [width], "right", frame, kept)
    return f"<w:tr><w:trPr><w:cantSplit/></w:trPr>{cells}</w:tr>"


def _table(document: "Document", grid: Grid) -> None:
    """The table is written as XML in one piece: python-docx would search the whole table for every cell."""
    from docx.oxml import parse_xml
    from docx.oxml.ns import nsdecls

    widths = _widths(grid)
    lines = grid.lines
    short = len(lines) <= 20
    columns = "".join(f'<w:gridCol w:w="{width}"/>' for width in widths)
    rows = "".join(_row(line, widths, short, first=not at) for at, line in enumerate(lines))
    table = (
        f'<w:tbl {nsdecls("w")}><w:tblPr><w:tblW w:w="{sum(widths)}" w:type="dxa"/>{_TABLE_FRAME}</w:tblPr>'
        f"<w:tblGrid>{columns}</w:tblGrid>{_head(grid, widths)}{rows}</w:tbl>"
    )
    # Two tables with no paragraph between them would become one.
    footnote, *others = grid.footnotes or [""]
    document.add_paragraph(_clean(footnote), _FOOTNOTE)._p.addprevious(parse_xml(table))
    _write(document, *others, style=_FOOTNOTE)


def _write(document: "Document", *texts: str, style: str = _BODY) -> None:
    """A paragraph for each text that is not empty."""
    for words in texts:
        if words:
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
        styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH).base_style = styles[_BODY]
    for name, size, before, after in (
        (_BODY, 10, 0, 6),
        (_CELL, 8.5, 1.5, 1.5),
        (_FOOTNOTE, 8, 2, 1),
        (_CAPTION, 9.5, 8, 4),
    ):
        style = styles[name]
        spacing = style.paragraph_format
        style.font.name = "Arial"
        style.font.size = Pt(size)
        spacing.space_before = Pt(before)
        spacing.space_after = Pt(after)
        spacing.line_spacing = 1.0
    caption = styles[_CAPTION]
    caption.paragraph_format.keep_with_next = True
    caption.font.color.rgb = RGBColor(0, 0, 0)
    return document


def printable(chart: go.Figure) -> tuple[str, str]:
    """A name for a chart's picture, and the JSON from which Plotly's script draws it."""
    drawn = go.Figure(chart).update_layout(template="plotly_white").to_json()
    return hashlib.sha256(drawn.encode()).hexdigest(), drawn


def charts(analysis: Analysis, run: Runner | None = None) -> list[go.Figure]:
    """Those that the report has a place for."""
    found = [chart for part in contents.sections(analysis, run) for chart in report.charts_of(part, analysis)]
    meeting = analysis.meeting
    return found + [chart for topic in meeting.topics for chart in prior_record.pictures(meeting, topic)]


def _charts(document: "Document", figures: Iterable[go.Figure], pictures: Mapping[str, bytes]) -> None:
    """Each with its text alternative. One that has no picture is left out."""
    from docx.shared import Cm

    for figure in figures:
        if picture := pictures.get(printable(figure)[0]):
            # A tall chart is made narrower, to fit on a page.
            width = min(17, 22 * 860 / (figure.layout.height or 400))
            shape = document.add_picture(io.BytesIO(picture), width=Cm(width))
            shape._inline.docPr.set("descr", _clean(str(figure.layout.meta)))


def _tables(document: "Document", part: Section, numbers: Iterator[int]) -> None:
    """Each table that is printed takes the next of the `numbers`."""
    for grid in part.grids(brief=True):
        length = len(grid.lines)
        if length > MOST_ROWS:
            _write(document, f"The table has {length:,} rows; it is in the Excel workbook.")
            continue
        number = next(numbers)
        method = f" ({grid.caption})" if grid.caption else ""
        for at, panel in enumerate(grid.panels(report.MOST_COLUMNS)):
            caption = f"Table {number}, continued" if at else f"Table {number}. {part.title}"
            _write(document, caption + method, style=_CAPTION)
            _table(document, panel)


def _facts(document: "Document", rows: Sequence[Sequence[str]]) -> None:
    """A plain table of words, whose empty cells are places to write in."""
    table = document.add_table(0, len(rows[0]), "Table Grid")
    for row in rows:
        for cell, words in zip(table.add_row().cells, row, strict=True):
            cell.text = _clean(words)
            cell.paragraphs[0].style = _CELL
    document.add_paragraph(style=_FOOTNOTE)


def _answers(document: "Document", answers: Iterable[Said]) -> None:
    for said in answers:
        when = f" ({said.when})" if said.when else ""
        _write(document, f"{said.who}{when} typed: {in_a_line(said.typed)}.")
        _write(document, said.reason, style=_QUOTE)
        _write(document, *(f"Repaired: {repair}" for repair in said.repairs))
        _write(document, f"Read back and kept: {' '.join(said.feedback)}", style=_FOOTNOTE)


def _as_used(document: "Document", ended: Outcome) -> None:
    _write(document, *ended.sentences, style="List Bullet")
    _facts(document, list(ended.parameters.items()))
    _write(document, *(f"Failed: {each.name}. {each.detail}" for each in ended.failures))


def _record(document: "Document", analysis: Analysis, used: set[str], pictures: Mapping[str, bytes] | None) -> None:
    """The whole meeting, and those other priors that a result uses."""
    meeting = analysis.meeting
    topics = meeting.topics
    used = used | {member for name in used for member in analysis.priors[name].members}
    priors = [
        (ended, answers)
        for ended, answers in prior_record.apart(analysis)
        if ended.named.name in used or analysis.data is None
    ]
    if topics or priors:
        _write(document, "Record of the elicitation", style=_CHAPTER)
    if topics and not meeting.alone:
        _facts(document, [("Facilitator", ""), ("Place and date", "")])
        heads = ("Expert", "Expertise", "Declared interests", "Signature")
        _facts(document, [heads, *((expert.name, "\n", "", "") for expert in meeting.experts)])
        if meeting.anonymous:
            _write(document, "The letters below do not follow the order of these names.")
    for number, topic in enumerate(topics, 1):
        _write(document, f"Question {number}: {topic.title}", style=_SECTION)
        _facts(document, list(prior_record.asked(topic.question).items()))
        for stage in prior_record.stages(meeting, topic):
            _write(document, stage.title, style=_SUBSECTION)
            _write(document, stage.remark)
            _answers(document, stage.answers)
            if stage.notes:
                _write(document, f"Notes of the discussion: {stage.notes}")
        _write(document, "Result", style=_SUBSECTION)
        _write(document, prior_record.ending(meeting, topic))
        if pictures:
            _charts(document, prior_record.pictures(meeting, topic), pictures)
        if final := prior_record.final(analysis, topic):
            _write(document, f"Estimates call it '{final.named.name}'.")
            _as_used(document, final)
    for ended, answers in priors:
        named = ended.named
        _write(document, named.name + (" (a draft, not used)" if named.draft else ""), style=_SECTION)
        _write(document, f"About: {named.variable or 'not stated'}. Expert: {named.expert or 'not stated'}.")
        _answers(document, answers)
        if not answers:
            _write(document, named.rationale, style=_QUOTE)
        _as_used(document, ended)


def word_report(analysis: Analysis, run: Runner | None = None, pictures: Mapping[str, bytes] | None = None) -> bytes:
    """The results with their sentences and tables, the methods paragraph, and the record of the elicitation.

    `pictures` are PNG files of the `charts`, under the names that `printable` gives.
    """
    document = _blank()
    parts = contents.sections(analysis, run)
    numbers = itertools.count(1)
    title = analysis.name or "Record of the elicitation"
    about = document.core_properties
    about.title = _clean(title)[:255]
    about.author = ""
    about.comments = ""
    about.created = about.modified = datetime.datetime.now(datetime.UTC)
    _write(document, title, style="Title")
    for part in parts:
        _write(document, part.title, style=_CHAPTER)
        _write(document, part.pin.comment, *(f"Not computed: {each}" for each in part.problems))
        _write(document, " ".join(part.sentences))
        if pictures:
            _charts(document, report.charts_of(part, analysis), pictures)
        _tables(document, part, numbers)
        _write(document, *part.notes, style=_FOOTNOTE)
    methods = methods_text.paragraph(analysis, parts)
    _write(document, "Methods", style=_CHAPTER)
    _write(document, methods)
    _write(document, *methods_text.references(methods), style=_FOOTNOTE)
    used = {name for part in parts for job in part.jobs for name in job.prior_names}
    _record(document, analysis, used, pictures)
    _, notes = contents.background(analysis)
    if notes:
        _write(document, "Notes on the data", style=_CHAPTER)
    _write(document, *notes, f"{contents.versions()}; {datetime.date.today()}.", style=_FOOTNOTE)
    out = io.BytesIO()
    document.save(out)
    return out.getvalue()
