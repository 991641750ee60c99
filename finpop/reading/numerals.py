"""Deciding which columns of text are numbers, how their separators are meant, and which words mean an empty cell."""

import re
import unicodedata
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from finpop.reading.arrays import Column, shared_out
from finpop.reading.findings import EMPTY, NON_ANSWERS, NUMBERS, SUSPECT, Findings
from finpop.reading.non_answers import YES_AND_NO, is_non_answer
from finpop.reading.plain_numbers import Plain, as_whole, plain_numbers
from finpop_core.base.errors import AmbiguityError, quoted, rows
from finpop_core.base.labels import text

PADDING = " \t\r\n\f\v\u00a0\u2007\u2009\u202f\u3000\u200b\ufeff"
_ERRORS = {"#null!", "#div/0!", "#value!", "#ref!", "#name?", "#num!", "#n/a", "#nv", "#n/d", "#¡nulo!", "#nulo!"}
_DASHES = {".", "..", "...", "…", "-", "--", "---", "–", "—"}
GAPS = {"", "na", "n/a", "n.a.", "nan", "null", "none", "<na>", "\\n", *_DASHES, *_ERRORS}
_TEXT = pd.api.types.pandas_dtype("str")
_SPACE = "[ '’]"
_SIGN = re.compile(rf"{_SPACE}*(%|R\$|US\$|[$€£¥₹₽₩]|EUR|USD|GBP|CHF|MXN|BRL|kr\.?|zł){_SPACE}*")
_SPACED = re.compile(rf"[-+]?[1-9][0-9]{{0,2}}(?:{_SPACE}[0-9]{{3}})+(?:[.,][0-9]+)?").fullmatch
_CODE = re.compile(r"0[0-9]+(\.[0-9]+)?|[0-9]{16,}").fullmatch
_LIST = re.compile(r"[1-9][0-9]?(,[1-9][0-9]?)*|-[0-9]+").fullmatch


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9][0-9]{{0,2}}(?:{thousands}[0-9]{{3}})+|[1-9][0-9]?(?:{thousands}[0-9]{{2}})+{thousands}[0-9]{{3}}"
    digits = rf"(?:[0-9]+|{grouped})(?:{decimal}[0-9]*)?|{decimal}[0-9]+"
    return re.compile(rf"[-+]?(?:(?:{digits})(?:[eE][-+]?[0-9]{{1,3}})?|[iI]nf(?:inity)?)")


_READINGS = {".": _pattern(r"\.", ","), ",": _pattern(",", r"\.")}


@dataclass
class _Column:
    """A column's distinct cells, and the decimal marks under which all of them are numbers.

    Attributes:
        bare: from each text that is no gap to what is left of it without signs and spaces.
        listed: every cell could be a list of answers, such as 1,3.
    """

    name: str
    cells: pa.ChunkedArray
    distinct: pa.Array
    texts: list[str]
    bare: dict[str, str] = field(default_factory=dict)
    marks: set[str] = field(default_factory=set)
    signs: list[str] = field(default_factory=list)
    listed: bool = False

    @property
    def separated(self) -> str | None:
        return next((each for each in self.bare.values() if "." in each or "," in each), None)

    @property
    def gaps(self) -> list[str]:
        return [each for each in dict.fromkeys(self.texts) if each and each.lower() in GAPS]

    def spread(self, per_text: list[float] | list[bool]) -> np.ndarray:
        return np.array(per_text)[pc.index_in(self.cells, self.distinct).to_numpy()]

    def rows_of(self, texts: Collection[str]) -> np.ndarray:
        return self.spread([each in texts for each in self.texts])


def _bare(written: str, signs: dict[str, None]) -> str:
    if _READINGS["."].fullmatch(written):
        return written
    bare = unicodedata.normalize("NFKC", written).replace("−", "-")
    if sign := _SIGN.search(bare):
        bare = _SIGN.sub("", bare)
        # Excel's accounting format writes zero as a currency sign and a dash.
        bare = "0" if bare in ("-", "–", "-??") else bare
    bare = f"-{bare[1:-1]}" if bare[:1] + bare[-1:] == "()" else f"-{bare[:-1]}" if bare.endswith("-") else bare
    bare = re.sub(_SPACE, "", bare) if _SPACED(bare) else bare
    if sign and _is_number(bare):
        signs[sign[1]] = None
    return bare


def _is_number(bare: str) -> bool:
    return any(pattern.fullmatch(bare) for pattern in _READINGS.values())


def _is_list(written: str) -> bool:
    """Different small codes with commas between them, or a negative code for no answer."""
    parts = written.split(",")
    return bool(_LIST(written)) and len(set(parts)) == len(parts)


def _are_lists(texts: Collection[str]) -> bool:
    """Answers are listed in their own order, or else those that come later in one list come first in another."""
    if not all(map(_is_list, texts)):
        return False
    lists = [list(map(int, each.split(","))) for each in texts]
    later = {code for each in lists for code in each[1:]}
    return all(each == sorted(each) for each in lists) or 2 * len(later & {each[0] for each in lists}) >= len(later)


def _are_spaced_lists(texts: Collection[str]) -> bool:
    """KoBo parts answers by spaces. 1 999 is no thousand where 1 is also an answer, and 999 one too or a code."""
    lists = [each.split(" ") for each in texts if " " in each]
    return bool(lists) and all(
        first in texts and all(each in texts or re.fullmatch("9+[6-9]|([678])\\1+", each) for each in later)
        for first, *later in lists
    )


def _are_dotted_codes(texts: Collection[str]) -> bool:
    """1.1 and 1.10 are two codes if both occur, and what follows the dots counts up as whole numbers do."""
    if not all(re.fullmatch(r"[0-9]+\.[1-9][0-9]*", each) for each in texts):
        return False
    after = {int(each.split(".")[1]) for each in texts}
    return len(set(map(float, texts))) < len(texts) and max(after) <= 10 + len(after)


def _distinct(cells: pa.ChunkedArray) -> pa.Array:
    """None of them for free text, which its first cells give away."""
    first = cells[:1000].unique()
    if len(first) > 300 and sum(not _is_number(_bare(each, {})) for each in first[:300].to_pylist()) > 250:
        return first[:0]
    return cells.unique() if len(cells) > 1000 else first


def _examine(
    name: str, cells: pa.ChunkedArray, distinct: pa.Array, stored: np.ndarray | None, found: Findings
) -> _Column:
    signs: dict[str, None] = {}
    if not len(distinct):
        return _Column(name, cells, distinct, [])
    column = _Column(name, cells, distinct, [each.strip(PADDING) for each in distinct.to_pylist()])
    column.bare = bare = {each: _bare(each, signs) for each in column.texts if each.lower() not in GAPS}
    misfits = {mark: [each for each in bare if not rule.fullmatch(bare[each])] for mark, rule in _READINGS.items()}
    words = [each for each in misfits["."] if not _READINGS[","].fullmatch(bare[each])]
    numbers = 0 if stored is None else int((~np.isnan(stored)).sum())
    column.signs = list(signs)
    if any(map(_CODE, bare.values())) or not (bare or numbers or not column.gaps):
        return column
    if _are_dotted_codes(bare):
        found.note(NUMBERS, f"'{name}' holds codes such as 1.1 and 1.10, which as numbers would be one. It stays text.")
    elif not words and _are_spaced_lists(bare):
        found.note(NUMBERS, f"'{name}' holds lists of answers with spaces between them, and stays text.")
    elif not words and len(signs) > 1:
        found.caution(NUMBERS, f"'{name}' mixes the signs {quoted(signs)}, so it stays text. Convert it to one unit.")
    elif not words and all(misfits.values()):
        shown = quoted(each[0] for each in misfits.values())
        found.caution(NUMBERS, f"'{name}' mixes decimal points and decimal commas ({shown}), so it stays text.")
    elif not words:
        column.marks = {mark for mark, each in misfits.items() if not each}
        column.listed = column.marks == {","} and _are_lists(bare)
    elif (numbers or len(words) < len(bare)) and not all(map(_is_list, bare)):
        _point_out(column, words, numbers, found)
    return column


def _point_out(column: _Column, words: list[str], stored: int, found: Findings) -> None:
    """Words that keep a column from being numbers."""
    where = column.rows_of(set(words))
    refusals = len(words) < 20 and all(map(is_non_answer, words))
    share = where.sum() / (column.rows_of(column.bare).sum() + stored)
    if refusals or share <= 0.2 or (len(words) <= 3 and len(column.bare) - len(words) + stored >= 2 * len(words)):
        found.caution(
            NON_ANSWERS if refusals else SUSPECT,
            f"'{column.name}' is mostly numbers, but has {quoted(words[:3])} in {rows(where)}, so it stays text. "
            "Mark those as missing to use it.",
        )


def _say_gaps(name: str, gaps: list[str], where: np.ndarray, found: Findings) -> None:
    say = found.caution if any(each.lower() in _ERRORS for each in gaps) else found.note
    say(EMPTY, f"In '{name}', {quoted(gaps)} is read as missing ({rows(where)}).")


def _numbers(column: _Column, mark: str, none: str | None, found: Findings) -> np.ndarray:
    other = "," if mark == "." else "."
    read = {each: float(bare.replace(other, "").replace(",", ".")) for each, bare in column.bare.items()}
    # Among counts that never say 0, "None" may be how people wrote it.
    words = [each for each in column.gaps if each.lower() == "none"]
    if words and read and all(each >= 1 and each % 1 == 0 for each in read.values()) and min(read.values()) == 1:
        if none is None:
            choices = {"zero": f"{words[0]} is 0", "missing": f"{words[0]} is no answer"}
            problem = f"In column '{column.name}', '{words[0]}' could mean 0 or no answer."
            raise AmbiguityError(problem, "Say which (none='zero' or 'missing').", "none", choices)
        read |= dict.fromkeys(words, 0.0) if none == "zero" else {}
    if gaps := [each for each in column.gaps if each not in read]:
        _say_gaps(column.name, gaps, column.rows_of(gaps), found)
    return column.spread([read.get(each, np.nan) for each in column.texts])


def _with_stored(
    column: _Column, values: np.ndarray, stored: np.ndarray | None, percents: bool, found: Findings
) -> np.ndarray:
    """A workbook stores a cell that shows 12% as 0.12, so text such as '15%' beside it must be 0.15."""
    own = np.zeros(0) if stored is None else stored[~np.isnan(stored)]
    if column.signs == ["%"] and percents and len(own) and np.median(np.abs(own)) <= 1:
        values = np.where(column.rows_of({each for each in column.bare if "%" in each}), values / 100, values)
        found.caution(NUMBERS, f"'{column.name}' mixes percent cells and typed text. All are fractions: 15% is 0.15.")
    elif column.signs:
        sign = column.signs[0]
        found.note(NUMBERS, f"The sign '{sign}' was set aside in '{column.name}'; the numbers are as written.")
    return as_whole(values if stored is None else np.where(np.isnan(stored), values, stored))


def as_text(cells: pa.ChunkedArray, stored: np.ndarray | None = None, empty: Collection[str] = ()) -> Column:
    """Trimmed text, with nothing where a cell is blank or one of `empty`."""
    cells = pc.utf8_trim(cells, PADDING)
    if stored is not None and not np.isnan(stored).all():
        written = pa.array(map(text, stored.tolist()), pa.large_string())
        cells = pc.if_else(np.isnan(stored), cells, written)
    blank = pc.is_in(cells, pa.array(["", *empty], pa.large_string()))
    return pd.array(pc.if_else(blank, None, cells) if pc.any(blank).as_py() else cells, dtype=_TEXT)


def _labels(column: _Column, stored: np.ndarray | None, file_gaps: set[str], found: Findings) -> Column:
    """NA may be Namibia. It is a gap beside yes and no, or where the file's columns of numbers use it as one."""
    words = {each.lower() for each in column.bare}
    codes = all(re.fullmatch("[A-Z]{2,4}", each) for each in column.bare)
    gaps = [
        each
        for each in column.gaps
        if each.lower() != "none"
        and (each.lower() in _ERRORS or (words and words <= YES_AND_NO) or (each in file_gaps and not codes))
    ]
    if gaps:
        _say_gaps(column.name, gaps, column.rows_of(gaps), found)
    elif stored is None and column.texts and column.texts == column.distinct.to_pylist() and "" not in column.texts:
        return pd.array(column.cells, dtype=_TEXT)
    return as_text(column.cells, stored, gaps)


def _settle(name: str, example: str, evidence: set[str], usual: str | None, found: Findings) -> str:
    seen = re.findall("[.,]", example)[0]
    whole = example.replace(seen, "")
    fraction = example.replace(seen, ".")
    if len(evidence) == 1:
        [mark] = evidence
        if mark != seen:
            say = found.caution if seen == usual else found.note
            say(NUMBERS, f"In '{name}', '{example}' is read as {whole}, going by the other columns' decimal mark.")
        return mark
    if seen == usual:
        return seen
    choices = {
        seen: f"{example} is about {float(fraction):.0f} (a decimal mark)",
        "." if seen == "," else ",": f"{example} is {whole} (a thousands separator)",
    }
    raise AmbiguityError(
        f"In column '{name}', '{example}' could mean {fraction} or {whole}.",
        "Say which is the decimal mark (decimal='.' or ',').",
        "decimal",
        choices,
    )


def _settle_lists(columns: list[_Column], mark: str | None, usual: str | None, found: Findings) -> None:
    """A column of 1,3 and 2 holds numbers only if something else speaks for a decimal comma."""
    for column in (each for each in columns if each.listed):
        example = column.separated
        if mark == "." or (mark is None and usual == "." and any("," not in each for each in column.bare)):
            column.marks = set()
            found.note(NUMBERS, f"'{column.name}' holds lists of answers such as '{example}', and stays text.")
        elif mark is None and len(column.cells) >= 10:
            found.caution(NUMBERS, f"In '{column.name}', '{example}' is read as a number, not as a list of answers.")


def _may_be_list(written: str) -> bool:
    return written in ("", "NA") or _is_list(written)


def _plain(cells: Mapping[str, pa.ChunkedArray], usual: str | None) -> dict[str, Plain]:
    plain = plain_numbers(cells, ".")
    if usual is None:
        # A column whose first cells could be lists of answers needs a look at all of them.
        rest = {name: each for name, each in cells.items() if name not in plain}
        unlisted = [name for name, each in rest.items() if not all(map(_may_be_list, each[:50].to_pylist()))]
        plain |= plain_numbers({name: rest[name] for name in unlisted}, ",")
    return plain


def convert(
    cells: Mapping[str, pa.ChunkedArray],
    decimal: str | None,
    usual: str | None,
    found: Findings,
    native: Mapping[str, np.ndarray] | None = None,
    percents: bool = False,
    none: str | None = "missing",
) -> tuple[dict[str, Column], str]:
    """Typed columns, and the decimal mark used.

    A column such as 1,234 allows two readings. `decimal` settles it; failing that the other columns do; failing
    that `usual`, if that is the mark in question. Otherwise the user is asked.

    Args:
        native: the cells that a workbook stores as numbers. `percents` says that it may show some as percentages.
        none: whether that word among counts is "zero" or "missing". If this is None, the user is asked.
    """
    native = native or {}
    plain = _plain({name: each for name, each in cells.items() if name not in native}, usual)
    rest = {name: each for name, each in cells.items() if name not in plain}
    distinct = shared_out(_distinct, rest.values(), len(next(iter(rest.values()), ())))
    examined = {
        name: _examine(name, rest[name], own, native.get(name), found) for name, own in zip(rest, distinct, strict=True)
    }
    evidence = {each.mark for each in plain.values() if each.proven}
    evidence |= {min(each.marks) for each in examined.values() if len(each.marks) == 1 and not each.listed}
    known = decimal or (None if not evidence else min(evidence))
    _settle_lists(list(examined.values()), known, usual if len(cells) > 1 else None, found)
    gaps = {gap for each in examined.values() if each.marks for gap in each.gaps}
    gaps |= {"NA" for each in plain.values() if each.worded is not None}

    def mark_of(name: str, marks: set[str], example: str | None) -> str:
        if len(marks) == 2 and example:
            return decimal or _settle(name, example, evidence, usual, found)
        if len(marks) == 1 and decimal not in (None, *marks):
            found.caution(NUMBERS, f"'{name}' can only be read with '{min(marks)}' as its decimal mark, and was.")
        return min(marks)

    typed = dict[str, Column]()
    used = set()
    for name, written in cells.items():
        mark = None
        if quick := plain.get(name):
            if quick.proven or quick.doubtful >= 0:
                example = None if quick.proven else written[quick.doubtful].as_py()
                used.add(mark := mark_of(name, {quick.mark} if quick.proven else {".", ","}, example))
            if mark in (None, quick.mark):
                typed[name] = quick.values
                if quick.worded is not None:
                    _say_gaps(name, ["NA"], quick.worded, found)
                continue
        column = examined.get(name) or _examine(name, written, _distinct(written), None, found)
        if not column.marks:
            typed[name] = _labels(column, native.get(name), gaps, found)
            continue
        mark = mark or mark_of(name, column.marks, column.separated)
        used |= {mark} if column.separated else set()
        typed[name] = _with_stored(column, _numbers(column, mark, none, found), native.get(name), percents, found)
    if "," in used:
        found.note(NUMBERS, "Numbers are read with a decimal comma.")
    return typed, "," if "," in used else "."


def from_text(column: pd.Series, decimal: str | None) -> Column:
    """A column of text as numbers, if that is all that it holds now; otherwise as it is."""
    cells = pa.table({"cells": column.fillna("")})["cells"].cast(pa.large_string())
    read = convert({"": cells}, decimal, ".", Findings())[0][""]
    return read if isinstance(read, np.ndarray) else column.array
