"""The Priors page: an elicitation meeting in four steps, and the priors that come from elsewhere."""

from pages.shell import display, frame, widgets
from pages.shell.layout import button, plain_row
from pages.views.priors import answer, chair, earlier_sample, library, prepare, result, reveal

VIEWS = {
    "prepare": "1 Prepare",
    "answer": "2 Answer",
    "reveal": "3 Reveal",
    "result": "4 Result",
    "library": "All priors",
    "earlier": "Earlier sample",
}
ON_A_QUESTION = {"answer": answer.show, "reveal": reveal.show, "result": result.show}
APART = {"prepare": prepare.show, "library": library.show, "earlier": earlier_sample.show}

frame.begin("Priors", "What do the experts believe beforehand? You need no data for this page.", follows=True)
chair.change(chair.meeting())
meeting = chair.meeting()
titles = {topic.key: topic.title for topic in meeting.topics}
with plain_row():
    view = widgets.switch("Part of the meeting", VIEWS, "priors.view")
    if view in ON_A_QUESTION and titles:
        key = widgets.choose("Question", titles, "priors.topic", label_visibility="collapsed")

if view in APART:
    APART[view]()
elif titles and (topic := meeting.topic(key)):
    ON_A_QUESTION[view](topic)
else:
    display.info("There is no question yet.")
    button("Prepare one", chair.go, "prepare", type="primary")
