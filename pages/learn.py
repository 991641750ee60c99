from urllib.parse import urlencode

import streamlit as st

from finpop.teaching.lessons import LESSONS
from finpop.teaching.lessons.lesson import SEEDS, Dial, Guess
from finpop_core.base.errors import quoted
from pages.controls import question_picker
from pages.shell import display, frame, widgets
from pages.shell.layout import button, header, panes, plain_row


def follow_link() -> None:
    """Set the lesson and the controls that the address names, once. Those that it leaves out start afresh."""
    link = {name: value for name, value in st.query_params.items() if name != display.PRESENT}
    if not link or st.session_state.get("_link") == link:
        return
    st.session_state["_link"] = dict(link)
    if lesson := LESSONS.get(link.get("lesson", "")):
        st.session_state["learn.lesson"] = link.pop("lesson")
        st.session_state["learn.predict"] = link.pop("predict", "") == "1"
        for dial in lesson.dials:
            written = link.pop(dial.key, str(dial.start))
            value = dial.read(written)
            if value is None:
                link[dial.key] = written
                value = dial.start
            st.session_state[f"learn.{dial.key}"] = value
    unknown = [f"{name}={value}" for name, value in link.items()]
    if unknown:
        st.toast(display.escaped(f"The link asks for {quoted(unknown)}, which no lesson has."), duration="long")


def ask(dial: Dial) -> float:
    key = f"learn.{dial.key}"
    if dial.values is SEEDS:
        return question_picker.another_seed(key, dial.label)
    return widgets.scale(dial.label, {value: f"{value:,g}" for value in dial.values}, key, dial.start)


def predicted(guess: Guess, about: str) -> bool:
    """Hold back the answer until the class has chosen. `about` names the settings, since new ones ask anew."""
    answered, choice = st.session_state.get("_prediction", ("", ""))
    if answered == about:
        if choice == guess.right:
            verdict = "Right:"
        elif choice:
            verdict = f"You said “{choice}”. The answer:"
        else:
            verdict = "The answer:"
        display.text(f"{verdict} {guess.right}.")
        return True
    display.answer(guess.question)
    with plain_row(key="guesses"):
        for choice in (*guess.choices, ""):
            remember = {"_prediction": (about, choice)}
            button(
                choice or "Just reveal it",
                st.session_state.update,
                remember,
                type="secondary" if choice else "tertiary",
            )
    return False


heading = frame.begin("Learn", "Why does it work, and when does it fail? The lessons use synthetic data.")
follow_link()
with st.container(key="lessons"):
    lesson = LESSONS[widgets.switch("Lesson", {key: each.name for key, each in LESSONS.items()}, "learn.lesson")]
presenting = display.presenting()
if presenting:
    with heading:
        header(lesson.question)
        keys = list(LESSONS)
        for label, step in (("Back", -1), ("Next", 1)):
            following = {"learn.lesson": keys[(keys.index(lesson.key) + step) % len(keys)]}
            button(label, st.session_state.update, following, type="tertiary")
else:
    header(lesson.question)

controls, main = panes([1, 2.7])
with controls:
    values = {dial.key: ask(dial) for dial in lesson.dials}
    predict = widgets.toggle("Predict first", "learn.predict", help="Hides the result until the class has guessed.")
    settings = {"lesson": lesson.key, **values}
    if predict:
        settings["predict"] = 1
    link = urlencode(settings)
if not presenting:
    with heading:
        frame.offer_presentation()
        with st.popover("Link for a slide", icon=":material/link:"):
            st.caption("This opens the lesson at these settings, in presentation mode.")
            st.code(f"{st.context.url or ''}?{link}&{display.PRESENT}=1", None, wrap_lines=True)
with main:
    with st.spinner("Working ..."):
        shown = lesson.at(*values.values())
    if not predict or predicted(shown.guess, link):
        display.answer(shown.takeaway)
        display.chart(shown.chart, lesson.key, taller=1.2)
        with controls:
            display.aside(shown.reason)
