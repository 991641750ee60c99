"""A spreadsheet for an expert who cannot come. Its answers pass the checks of the answer sheet."""

import hashlib
import io
import re
from collections import defaultdict

from finpop.reading.reader import read_cells
from finpop.workshop.meeting import DECLINED, Answer, Meeting, Topic
from finpop.workshop.question import ExpertQuestion
from finpop.workshop.reading import accepted, read
from finpop.workshop.steps import steps
from finpop.workshop.typed import Typed, parse
from finpop_core.base.errors import InputError

SHEET = "Answers"
MOST_ROWS = 20_000
# In the hidden third column: the keys of the question and the expert, the round, and the box.
_CODE = re.compile(r"([0-9a-f]+) ([0-9a-f]+) ([0-9]{1,2}) (.+)").fullmatch
_DECLINE = "declined"


def _lines(topic: Topic) -> list[tuple[str, str, str]]:
    """Each line's look, its words, and the name of its box if it has one."""
    question = topic.question
    scale = question.scale
    unit = f", in {scale}" if scale else ""
    lines = [("title", f"{topic.title}{unit}, for {question.whom}", ""), ("plain", question.background, "")]
    screens = steps(question)
    for step in screens[:-1] or screens:
        boxes = [
            (row, box)
            for row in step.rows
            for box in row.boxes
            if not row.when and (box.kind in ("number", "amount", "chips") or box.name == "open")
        ]
        if boxes:
            hint = "Bins are ten equal parts between your limits. " if boxes[0][1].kind == "chips" else ""
            lines += [("heading", step.asks, ""), ("plain", hint + step.explains, "")]
        for row, box in boxes:
            how = "write yes" if box.kind == "tick" else box.unit
            words = row.naming(box)
            lines.append(("plain", f"{words} ({how})" if how else words, box.name))
    return [
        *(line for line in lines if line[1]),
        ("plain", "Your reasons, for the record", "reason"),
        ("plain", "If you were asked whether you mean these numbers, and you do, write yes", "sure"),
        ("plain", "To decline this question, write yes", _DECLINE),
    ]


def blank(meeting: Meeting, expert: str) -> bytes:
    """A workbook with the open questions, for one expert."""
    import xlsxwriter

    out = io.BytesIO()
    name = meeting.names[expert]
    with xlsxwriter.Workbook(out, {"in_memory": True}) as book:
        looks = {
            "title": book.add_format({"bold": True, "font_size": 14, "text_wrap": True, "top": 1}),
            "heading": book.add_format({"bold": True, "text_wrap": True}),
            "plain": book.add_format({"text_wrap": True}),
        }
        # As text, so that the spreadsheet keeps "30%" and "1,200" as they were typed.
        to_fill = book.add_format({"num_format": "@", "bg_color": "#FFF7D6", "border": 1, "text_wrap": True})
        sheet = book.add_worksheet(SHEET)
        sheet.set_column(0, 0, 80)
        sheet.set_column(1, 1, 30)
        sheet.set_column(2, 2, options={"hidden": True})
        sheet.write_string(
            0, 0, f"Questions for {name}. Fill in the yellow cells, and send the file back.", looks["heading"]
        )
        lines = [
            (each, *line) for each in meeting.topics if each.last_round.is_open_to(expert) for line in _lines(each)
        ]
        for at, (topic, look, words, box) in enumerate(lines, 2):
            sheet.write_string(at, 0, words, looks[look])
            if box:
                sheet.write_blank(at, 1, None, to_fill)
                sheet.write_string(at, 2, f"{topic.key} {expert} {len(topic.rounds)} {box}")
    return out.getvalue()


def _checked(question: ExpertQuestion, cells: dict[str, str], texts: dict[str, str]) -> dict[str, str]:
    """The boxes to keep, from each one's cell and text. An error names the cell, or the cells of the answer."""
    ticks = ("open", "sure", _DECLINE)
    typed = {name: text.lower() if name in ticks else text for name, text in texts.items()}
    for name, text in typed.items():
        try:
            if name in ticks and text != "yes":
                raise InputError(f"'{text}' is not on offer.", "Write yes, or leave it empty.")
            label = Typed(question, {name: text}).labels.get(name, name)
            if name not in (*ticks, "reason"):
                parse(text, label)
        except InputError as error:
            raise InputError(f"Cell {cells[name]}: {error.problem}", error.remedy) from None
    try:
        return accepted(question, DECLINED if _DECLINE in typed else typed)
    except InputError as error:
        labels = Typed(question, {}).labels
        named = [cell for name, cell in cells.items() if name in labels and labels[name] in str(error)]
        every = list(cells.values())
        where = " and ".join(named[:3]) or f"{every[0]} to {every[-1]}"
        queried = "sure" in cells and read(question, typed).queries
        remedy = f"If that is meant, write yes in {cells['sure']}." if queried else ""
        raise InputError(f"{'Cell' if len(named) == 1 else 'Cells'} {where}: {error}", remedy) from None


def with_answers(meeting: Meeting, content: bytes) -> Meeting:
    """With the answers of a filled workbook: all of them or, if one is refused, none."""
    rows = read_cells(content, SHEET)
    if len(rows) > MOST_ROWS:
        raise InputError(f"The sheet goes on to cell A{len(rows)}.", "Delete what is below the questions.")
    # For each question, expert and round: the boxes' cells, and the texts of those that are filled.
    places: dict[tuple[str, str, int], dict[str, str]] = defaultdict(dict)
    begun: dict[tuple[str, str, int], dict[str, str]] = defaultdict(dict)
    for number, row in enumerate(rows, 1):
        _, text, code = map(str.strip, (*row, "", "", "")[:3])
        cell = f"B{number}"
        if named := _CODE(code):
            topic_key, expert, round_number, box = named.groups()
            key = topic_key, expert, int(round_number)
            earlier = places[key].setdefault(box, cell)
            if earlier != cell:
                raise InputError(f"Cell {cell} repeats the box in {earlier}.", "Delete one of the rows.")
            if text:
                begun[key][box] = text
        elif text:
            raise InputError(f"Cell {cell} is filled in, but it is no box.", "Move it to a yellow cell, or empty it.")
    if not begun:
        raise InputError(
            "The spreadsheet holds no answer.", "Use the one that finpop wrote, and fill in its yellow cells."
        )
    for key, texts in begun.items():
        topic_key, expert, number = key
        cells = places[key]
        first = next(iter(cells.values()))
        topic = meeting.topic(topic_key)
        if not topic or expert not in meeting.names:
            raise InputError(f"The question or the expert at cell {first} is not in this meeting.", "Send a new sheet.")
        typed = _checked(topic.question, cells, texts)
        # The same answer read twice is kept once.
        answer = Answer(expert, typed, hashlib.sha256(repr((topic_key, number, typed)).encode()).hexdigest()[:16])
        is_open = number == len(topic.rounds) and topic.last_round.is_open_to(expert)
        if not (is_open or topic.holds(answer)):
            raise InputError(
                f"The round answered at cell {first} has closed.", "Admit a late answer, or send a new sheet."
            )
        meeting = meeting.with_topic(topic.with_answer(answer, number))
    return meeting
