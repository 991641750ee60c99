"""Bringing in files. Until a file has been read in full, the present analysis stays as it is."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import streamlit as st

from finpop.analysis import fieldwork, policies
from finpop.analysis.analysis import SAMPLE, Analysis, Design
from finpop.presenting import exports
from finpop.reading.delimited import DELIMITERS
from finpop.reading.encodings import ENCODINGS
from finpop.reading.findings import NON_ANSWERS, Finding
from finpop.reading.reader import Table, read_pasted, read_table
from finpop.reading.role_names import evidence
from finpop.reading.sizes import TooLargeError
from finpop_core.base.errors import AmbiguityError, InputError
from finpop_core.base.notes import Note
from pages.shell import display, internals, owner, saving, state, widgets
from pages.shell.layout import button, control_row, plain_row

FORMATS = "CSV, Excel, ODS, SPSS, Stata, SAS, R, Parquet or a zip of one"
COMPANION = "companion"
WAVE = "wave"


@dataclass
class Upload:
    """A file or a paste, kept for the session so that it can be read again another way."""

    name: str
    content: bytes | str | Path
    options: dict[str, Any] = field(default_factory=dict)
    table: Table | None = None
    error: InputError | None = None
    too_large: TooLargeError | None = None


def _uploads() -> dict[str, Upload]:
    return st.session_state.setdefault("_upload", {})


def received(role: str) -> Upload | None:
    """The file last given for a role, read or not."""
    return _uploads().get(role)


def discard(role: str) -> None:
    """Forget the file last given for a role."""
    _uploads().pop(role, None)


def lasting_notes(table: Table) -> tuple[Note, ...]:
    """The reader's notes but for those on non-answers, which the analysis raises itself until they are settled."""
    return tuple(note for note in table.notes if not (isinstance(note, Finding) and note.kind == NON_ANSWERS))


def _takes_up(work: Analysis) -> bool:
    """Whether the steps and the design find their columns. Steps from a join on wait for the joined file."""
    waiting = [at for at, step in work.joins.items() if step.table not in work.tables]
    try:
        frame = work.stage(min(waiting, default=None)).frame
    except InputError:
        return False
    return bool(waiting) or all(name in frame for name in work.design.columns)


def _adopt_sample(upload: Upload, table: Table, again: bool) -> None:
    """`again` marks the same upload read another way, which must not push out the work from before it."""
    present = state.snapshot()
    name = upload.name
    data = table.frame
    reading = dict(table.detected)
    if table.design:
        reading["design"] = table.design
    notes = lasting_notes(table)
    fresh = Analysis(name, data, reading, notes, codebooks={SAMPLE: table.codebook})
    codebooks = present.codebooks | fresh.codebooks
    new = replace(present, name=name, data=data, reading=reading, reading_notes=notes, codebooks=codebooks, _derived={})
    # The same file, or the data of an analysis that was saved without them, takes up the work so far.
    begun = present.design != Design() or present.steps
    if from_the_field := fieldwork.returned(fresh, upload.content):
        new = from_the_field
    elif not (begun and (present.data is None or present.name == name) and _takes_up(new)):
        again = again and not present.steps
        suggested = fresh.suggested()
        interval = suggested.interval
        settings = {policies.INTERVAL: interval} if interval else {}
        new = replace(fresh, design=Design.suggested(suggested), settings=settings)
    saving.replace_work(new, set_aside=not again)
    # The slow part of a wide file's first page is done here, while the reader's progress still shows.
    frame = state.frame()
    if frame is not None:
        state.kinds(frame)


def _read(role: str, upload: Upload, progress: Callable[[float], object] | None = None, **options: object) -> None:
    upload.options |= options
    content = upload.content
    try:
        if isinstance(content, str):
            table = read_pasted(content, **upload.options)
        else:
            table = read_table(content, name=upload.name, progress=progress, **upload.options)
    except InputError as error:
        # Its traceback would keep the whole file in memory a second time.
        upload.error = error.with_traceback(None)
        if isinstance(error, TooLargeError):
            upload.too_large = error
    else:
        again = upload.table is not None
        upload.table = table
        upload.error = None
        if role == SAMPLE:
            with state.refusing():
                _adopt_sample(upload, table, again)
        elif role not in (COMPANION, WAVE):
            state.set_table(role, table.frame)
    _uploads()[role] = upload


def one_file(
    label: str, name: str, take: Callable[[str, bytes], None], help: str | None = None, megabytes: int | None = None
) -> None:
    """An uploader that hands a file's name and content to `take`, and is then empty again. `name` tells it apart."""
    counter = f"_files for {name}"
    taken = st.session_state.get(counter, 0)
    key = f"_file {name} {state.edition()} {taken}"

    def arrived() -> None:
        # A file that has been let go counts as one more change of its uploader.
        file = st.session_state.get(key)
        if file and internals.is_upload(file):
            st.session_state[counter] = taken + 1
            with st.spinner("Reading the file ..."):
                take(file.name, file.getvalue())
            internals.release(file)

    st.file_uploader(label, key=key, on_change=arrived, help=help, max_upload_size=megabytes)


def _pasted(role: str, key: str) -> None:
    if cells := st.session_state.get(key):
        _read(role, Upload("pasted cells", cells))


def _overrule(role: str, option: str, value: Any) -> None:
    upload = _uploads()[role]
    if option == "member":
        upload.options.clear()
    elif option in ("sheet", "header_row", "delimiter", "encoding"):
        # The columns may now have other names.
        upload.options = {name: each for name, each in upload.options.items() if not name.endswith("columns")}
    _read(role, upload, **{option: value})


def _pick_columns(role: str, upload: Upload, error: TooLargeError) -> None:
    """A file beyond the limits is read in part. The design's columns are ticked to begin with."""
    labelled = error.columns.items()
    titles = {name: f"{name} · {label}" if label else name for name, label in labelled}
    design = (name for name, label in labelled if evidence(name, label))
    with st.form(f"_columns {role}", border=False):
        chosen = st.multiselect(
            "Columns to read",
            titles,
            upload.options.get("columns") or list(design)[: error.most // 2],
            format_func=titles.__getitem__,
            select_all=False,
            help="Type to search names and labels. Those that look like a part of the design are chosen already.",
        )
        typed = st.text_input("And these, by name", placeholder="AGE, SEX, INC*", help="A star stands for any ending.")
        pressed = st.form_submit_button("Read these columns", type="primary")
    if pressed:
        with display.guarded(), st.spinner("Reading the file ..."):
            _read(role, upload, st.progress(0.0).progress, columns=[*chosen, *error.matching(typed)])
            st.rerun()


def _reading_options(role: str, upload: Upload) -> None:
    table = upload.table
    undetected = dict.fromkeys(("encoding", "delimiter", "decimal", "header_row"))
    present = {**(table.detected if table else undetected), **upload.options}

    def control(draw: Callable[..., object], label: str, option: str, default: object = None, **more: object) -> None:
        now = present.get(option, default)
        widgets.tied(draw, label, f"_reading {role} {option}", now, partial(_overrule, role, option), **more)

    def choose(label: str, option: str, named: Mapping[str, str]) -> None:
        unset = "As the file says"
        control(st.selectbox, label, option, options=named, index=None, format_func=named.get, placeholder=unset)

    with control_row():
        if table and len(table.members) > 1:
            control(st.selectbox, "File in the archive", "member", options=table.members)
        if table and len(table.sheets) > 1:
            control(st.selectbox, "Sheet", "sheet", options=table.sheets)
        kind = present.get("format")
        if "encoding" in present or kind in ("SPSS", "Stata", "SAS", "SAS transport", "R"):
            encodings = {each: each for each in (present.get("encoding"), *ENCODINGS) if each}
            choose("Encoding, if accents look wrong", "encoding", encodings)
        if "delimiter" in present:
            separators = filter(None, (*DELIMITERS, present["delimiter"]))
            choose("Between fields", "delimiter", {each: DELIMITERS.get(each, "nothing") for each in separators})
        if "decimal" in present:
            choose("Decimal mark", "decimal", {".": "point (1.5)", ",": "comma (1,5)"})
            helped = "0 if there are none."
            label = "Line of the column names"
            control(partial(st.number_input, value=None), label, "header_row", min_value=0, step=1, help=helped)
            control(st.toggle, "Keep a closing Total row and footnotes", "keep_footer", False)
        elif kind in ("SPSS", "SPSS portable", "Stata", "R") or present.get("catalog"):
            control(st.toggle, "Use value labels", "value_labels", True)
    if table:
        control(st.multiselect, "Columns to keep exactly as written", "text_columns", [], options=list(table.frame))
    if upload.too_large and upload.error is None:
        _pick_columns(role, upload, upload.too_large)


def receive(role: str, label: str, paste: bool = False) -> None:
    """An uploader, or a box to paste into, with any question that the reader has about the file."""
    label = display.escaped(label)
    if paste:
        key = f"_paste {role} {state.edition()}"
        st.text_area(label, key=key, on_change=_pasted, args=(role, key))
    else:
        one_file(label, role, lambda name, content: _read(role, Upload(name, content)), f"{FORMATS}.")
    upload = received(role)
    if not upload or isinstance(upload.content, str) != paste:
        return
    error = upload.error
    if isinstance(error, AmbiguityError):
        display.warning(f"{error.problem} Which is it?", icon=":material/help:")
        with plain_row():
            for value, meaning in error.choices.items():
                answer: dict[str, Any] = {error.option: value}
                settle = partial(_read, role, upload, **answer)
                button(meaning, settle, key=f"_answer {role} {value}")
    elif isinstance(error, TooLargeError):
        display.warning(f"{upload.name}: {error}", icon=":material/view_column:")
        _pick_columns(role, upload, error)
    elif error:
        display.problem(error, f"{upload.name}: ")
        if not upload.table:
            with st.expander("Try reading it another way"):
                _reading_options(role, upload)


def how_read(role: str) -> None:
    """What was detected, with the means to overrule it."""
    upload = received(role)
    if upload and (table := upload.table):
        if table.detected["format"].startswith("SAS") and not upload.options.get("catalog"):
            one_file(
                "Its value labels (.sas7bcat)", f"{role} labels", lambda _, file: _read(role, upload, catalog=file)
            )
        label = f"How {display.escaped(upload.name)} was read, and changing that"
        count = len(upload.too_large.columns) if upload.too_large else table.frame.shape[1]
        if options := widgets.fold(label, f"_how read {role}", count):
            with options:
                _reading_options(role, upload)
    elif role == SAMPLE and (detected := state.analysis().reading):
        found = ", ".join(
            f"{name.replace('_', ' ')} {DELIMITERS.get(value, value) if name == 'delimiter' else value}"
            for name, value in detected.items()
            if name != "design"
        )
        display.aside(f"Read as: {found}. To read it another way, upload it again.")


def side_table(role: str, label: str, template: pd.DataFrame | None = None, paste: bool = False) -> pd.DataFrame | None:
    """Ask for a table other than the sample. Returns it once there is one."""
    receive(role, label, paste)
    table = state.tables().get(role)
    upload = received(role)
    if template is not None:
        name = f"{role.removesuffix(' file')}.csv"
        display.download("Template to fill in", partial(exports.csv_bytes, template), name, type="tertiary")
    if table is not None:
        display.aside(f"✓ Loaded: {len(table):,} rows of {', '.join(map(str, table.columns[:8]))}.")
        if upload and upload.table:
            display.findings(upload.table.notes)
        how_read(role)
    return table


def folded_table(title: str, role: str, label: str) -> pd.DataFrame | None:
    """A `side_table` whose uploader folds away once there is one."""
    with st.expander(title, expanded=role not in state.tables()):
        return side_table(role, label)


def from_disk() -> None:
    """The account that started finpop, and nobody else, can open a large file where it lies."""
    if not owner.is_here():
        return
    with st.expander("Or open a large file from this computer's disk"), st.form("_from disk", border=False):
        path = Path(st.text_input("Its full path", help="You then pick the columns to read.").strip().strip('"'))
        if st.form_submit_button("List its columns") and path.name:
            _read(SAMPLE, Upload(path.name, path), columns=[])
            st.rerun()
