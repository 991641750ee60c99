"""The answer sheet as HTML. The dashboard and the experts' own devices show the same one, run by web/sheet.js."""

from collections.abc import Mapping
from functools import cache
from pathlib import Path

import jinja2

from finpop.workshop import picture
from finpop.workshop.judgements import Reading
from finpop.workshop.question import ExpertQuestion
from finpop.workshop.reading import read
from finpop.workshop.steps import steps

WEB = Path(__file__).with_name("web")
_TEMPLATES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(WEB),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


def render(template: str, **values: object) -> str:
    """A template of web/, with whatever people typed escaped."""
    return _TEMPLATES.get_template(template).render(**values)


@cache
def source(name: str) -> str:
    """A script or a style sheet of web/."""
    return (WEB / name).read_text(encoding="utf-8")


def form(question: ExpertQuestion, may_decline: bool = False) -> str:
    """Every screen of a question, with empty boxes."""
    return render("sheet.html", question=question, steps=steps(question), may_decline=may_decline)


def _first_wrong(question: ExpertQuestion, typed: object, reading: Reading) -> int | None:
    """The first screen that has an error, given only what comes before it."""
    if not isinstance(typed, dict) or not (reading.problems or reading.objections):
        return None
    names = {"repair"}
    for at, step in enumerate(steps(question)):
        names |= {box.name for row in step.rows for box in row.boxes}
        so_far = read(question, {name: text for name, text in typed.items() if name in names})
        if so_far.problems or so_far.objections:
            return at
    return None


def feedback(question: ExpertQuestion, typed: object) -> dict[str, object]:
    """What the sheet shows beside the boxes, and whether the answer may be kept."""
    reading = read(question, typed)
    pictures = picture.of_answer(reading.judgements, one_scale=not question.is_regression)
    return {
        "html": render("feedback.html", question=question, reading=reading, pictures=pictures),
        "hints": reading.hints,
        "ok": reading.acceptable,
        "wrong": _first_wrong(question, typed, reading),
        "repaired": reading.boxes,
    }


def own_practice(result: Mapping[str, object]) -> str:
    """One expert's practice round, as a page of its own."""
    style = source("device.css") + source("sheet.css")
    return f'<!doctype html><meta charset="utf-8"><style>{style}</style>{render("practice.html", practice=result)}'


def qr_code(link: str) -> str:
    """A picture, as a data URL. It keeps a white margin, which a camera needs on a dark page too."""
    import segno

    return segno.make_qr(link).png_data_uri(scale=8, border=4)


def cards(links: Mapping[str, str]) -> str:
    """A page of cards to cut out, from each expert's name to their link."""
    return render("cards.html", cards=[(name, link, qr_code(link)) for name, link in links.items()])
