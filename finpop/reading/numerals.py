"""Deciding which columns of text are numbers, how their separators are meant, and which words mean an empty cell."""

import re
import unicodedata
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass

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
_STRING = pa.large_string()
_SPACE = "[ '’]"
_SIGN = re.compile(rf"{_SPACE}*(%|R\$|US\$|[$€£¥₹₽₩]|EUR|USD|GBP|CHF|MXN|BRL|kr\.?|zł){_SPACE}*")
_SPACED = re.compile(rf"[-+]?[1-9][0-9]{{0,2}}(?:{_SPACE}[0-9]{{3}})+(?:[.,][0-9]+)?").fullmatch
# Accountants write a negative number as (5) or as 5-.
_NEGATIVE = re.compile(r"(\()?(.*)(?(1)\)|-)").fullmatch
_SEPARATOR = re.compile("[.,]").search
_CODE = re.compile(r"0[0-9]+(\.[0-9]+)?|[0-9]{16,}").fullmatch
_LIST = re.compile(r"[1-9][0-9]?(,[1-9][0-9]?)*|-[0-9]+").fullmatch


def _pattern(decimal: str, thousands: str) -> Callable[[str], object]:
    grouped = rf"[1-9][0-9]{{0,2}}(?:{thousands}[0-9]{{3}})+|[1-9][0-9]?(?:{thousands}[0-9]{{2}})+{thousands}[0-9]{{3}}"
    digits = rf"(?:[0-9]+|{grouped})(?:{decimal}[0-9]*)?|{decimal}[0-9]+"
    return re.compile(rf"[-+]?(?:(?:{digits})(?:[eE][-+]?[0-9]{{1,3}})?|[iI]nf(?:inity)?)").fullmatch


_WITH_POINT = _pattern(r"\.", ",")
_WITH_COMMA = _pattern(",", r"\.")


@dataclass
class _Column:
    """A column's distinct cells, and whether all of them are numbers.

    Attributes:
        bare: from each text that is no gap to what is left of it without signs and spaces.
        gaps: the texts that may mean an empty cell.
        stored: the cells that a workbook stores as numbers, if there are any; NaN elsewhere.
        proven: the decimal mark, if only one makes numbers of them all.
        listed: every cell could be a list of answers, such as 1,3.
    """

    name: str
    cells: pa.ChunkedArray
    distinct: pa.Array
    texts: list[str]
    bare: dict[str, str]
    gaps: list[str]
    signs: list[str]
    stored: np.ndarray | None
    numeric: bool = False
    proven: str | None = None
    listed: bool = False

    @property
    def separated(self) -> str | None:
        return next(filter(_SEPARATOR, self.bare.values()), None)

    def spread(self, per_text: list[float] | list[bool]) -> np.ndarray:
        return np.array(per_text)[pc.index_in(self.cells, self.distinct).to_numpy()]

    def rows_of(self, texts: Collection[str]) -> np.ndarray:
        return self.spread([each in texts for each in self.texts])


def _bare(written: str, signs: dict[str, None]) -> str:
    if _WITH_POINT(written):
        return written
    bare = unicodedata.normalize("NFKC", written).replace("−", "-")
    if sign := _SIGN.search(bare):
        bare = _SIGN.sub("", bare)
        # Excel's accounting format writes zero as a currency sign and a dash.
        bare = "0" if bare in ("-", "–", "-??") else bare
    if negative := _NEGATIVE(bare):
        bare = "-" + negative[2]
    bare = re.sub(_SPACE, "", bare) if _SPACED(bare) else bare
    if sign and _is_number(bare):
        signs[sign[1]] = None
    return bare


def _is_number(bare: str) -> bool:
    return bool(_WITH_POINT(bare) or _WITH_COMMA(bare))


def _is_list(written: str) -> bool:
    """Different small codes with commas between them, or a negative code for no answer."""
    parts = written.split(",")
    return bool(_LIST(written)) and len(set(parts)) == len(parts)


def _are_lists(texts: Collection[str]) -> bool:
    """Answers are listed in their own order, or else those that come later in one list come first in another."""
    if not all(map(_is_list, texts)):
        return False
    lists = [list(map(int, each.split(","))) for each in texts]
    first = {each[0] for each in lists}
    later = {code for each in lists for code in each[1:]}
    return lists == list(map(sorted, lists)) or 2 * len(later & first) >= len(later)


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
    texts = [each.strip(PADDING) for each in distinct.to_pylist()]
    bare = {each: _bare(each, signs) for each in texts if each.lower() not in GAPS}
    gaps = [each for each in dict.fromkeys(texts) if each and each not in bare]
    column = _Column(name, cells, distinct, texts=texts, bare=bare, gaps=gaps, signs=list(signs), stored=stored)
    numbers = 0 if stored is None else np.isfinite(stored).sum()
    if not texts or any(map(_CODE, bare.values())) or (gaps and not (bare or numbers)):
        return column
    not_with_point = [each for each in bare if not _WITH_POINT(bare[each])]
    not_with_comma = [each for each in bare if not _WITH_COMMA(bare[each])]
    if words := [each for each in not_with_point if not _WITH_COMMA(bare[each])]:
        _point_out(column, words, numbers, found)
    elif _are_dotted_codes(bare):
        found.note(NUMBERS, f"'{name}' holds codes such as 1.1 and 1.10, which as numbers would be one. It stays text.")
    elif _are_spaced_lists(bare):
        found.note(NUMBERS, f"'{name}' holds lists of answers with spaces between them, and stays text.")
    elif len(signs) > 1:
        found.caution(NUMBERS, f"'{name}' mixes the signs {quoted(signs)}, so it stays text. Convert it to one unit.")
    elif not_with_point and not_with_comma:
        shown = quoted([not_with_point[0], not_with_comma[0]])
        found.caution(NUMBERS, f"'{name}' mixes decimal points and decimal commas ({shown}), so it stays text.")
    else:
        column.numeric = True
        if not_with_point:
            column.proven = ","
            column.listed = _are_lists(bare)
        elif not_with_comma:
            column.proven = "."
    return column


def _point_out(column: _Column, words: list[str], stored: int, found: Findings) -> None:
    """Words that keep a column from being numbers."""
    bare = column.bare
    count = len(words)
    numbers = len(bare) - count + stored
    if not numbers or all(map(_is_list, bare)):
        return
    where = column.rows_of(set(words))
    refusals = count < 20 and all(map(is_non_answer, words))
    share = where.sum() / (column.rows_of(bare).sum() + stored)
    if refusals or share <= 0.2 or count <= min(3, numbers / 2):
        found.caution(
            NON_ANSWERS if refusals else SUSPECT,
            f"'{column.name}' is mostly numbers, but has {quoted(words[:3])} in {rows(where)}, so it stays text. "
            "Mark those as missing to use it.",
        )


def _say_gaps(name: str, gaps: list[str], where: np.ndarray, found: Findings) -> None:
    say = found.caution if _ERRORS.intersection(map(str.lower, gaps)) else found.note
    say(EMPTY, f"In '{name}', {quoted(gaps)} is read as missing ({rows(where)}).")


def _numbers(column: _Column, mark: str | None, none: str | None, percents: bool, found: Findings) -> np.ndarray:
    name = column.name
    signs = column.signs
    stored = column.stored
    thousands = "." if mark == "," else ","
    read = {each: float(bare.replace(thousands, "").replace(",", ".")) for each, bare in column.bare.items()}
    # Among counts that never say 0, "None" may be how people wrote it.
    words = [each for each in column.gaps if each.lower() == "none"]
    if words and min(read.values(), default=0) == 1 and all(map(float.is_integer, read.values())):
        word = words[0]
        if none is None:
            choices = {"zero": f"{word} is 0", "missing": f"{word} is no answer"}
            problem = f"In column '{name}', '{word}' could mean 0 or no answer."
            raise AmbiguityError(problem, "Say which (none='zero' or 'missing').", "none", choices)
        if none == "zero":
            read.update(dict.fromkeys(words, 0.0))
    if gaps := [each for each in column.gaps if each not in read]:
        _say_gaps(name, gaps, column.rows_of(gaps), found)
    # A workbook stores a cell that shows 12% as 0.12, so text such as '15%' beside it must be 0.15.
    if signs == ["%"] and percents and pd.Series(stored, dtype=float).abs().median() <= 1:
        read = {each: value / 100 if "%" in each else value for each, value in read.items()}
        found.caution(NUMBERS, f"'{name}' mixes percent cells and typed text. All are fractions: 15% is 0.15.")
    elif signs:
        found.note(NUMBERS, f"The sign '{signs[0]}' was set aside in '{name}'; the numbers are as written.")
    values = column.spread([read.get(each, np.nan) for each in column.texts])
    return as_whole(values if stored is None else np.where(np.isnan(stored), values, stored))


def as_text(cells: pa.ChunkedArray, stored: np.ndarray | None = None, empty: Collection[str] = ()) -> Column:
    """Trimmed text, with nothing where a cell is blank or one of `empty`."""
    cells = pc.utf8_trim(cells, PADDING)
    if stored is not None and not np.isnan(stored).all():
        written = pa.array(map(text, stored.tolist()), _STRING)
        cells = pc.if_else(np.isnan(stored), cells, written)
    blank = pc.is_in(cells, pa.array(["", *empty], _STRING))
    return pd.array(pc.if_else(blank, None, cells) if pc.any(blank).as_py() else cells, dtype=_TEXT)


def _labels(column: _Column, file_gaps: set[str], found: Findings) -> Column:
    """NA may be Namibia. It is a gap beside yes and no, or where the file's columns of numbers use it as one."""
    texts = column.texts
    stored = column.stored
    words = set(map(str.lower, column.bare))
    codes = all(re.fullmatch("[A-Z]{2,4}", each) for each in column.bare)
    gaps = [
        each
        for each in column.gaps
        if each.lower() != "none"
        and (each.lower() in _ERRORS or (words and words <= YES_AND_NO) or (each in file_gaps and not codes))
    ]
    if gaps:
        _say_gaps(column.name, gaps, column.rows_of(gaps), found)
    elif stored is None and texts and all(texts) and texts == column.distinct.to_pylist():
        return pd.array(column.cells, dtype=_TEXT)
    return as_text(column.cells, stored, gaps)


def _settle(name: str, example: str, evidence: set[str], usual: str | None, found: Findings) -> str:
    """The decimal mark of a number such as 1,234, which has one separator."""
    seen, other = ".," if "." in example else ",."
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
        other: f"{example} is {whole} (a thousands separator)",
    }
    raise AmbiguityError(
        f"In column '{name}', '{example}' could mean {fraction} or {whole}.",
        "Say which is the decimal mark (decimal='.' or ',').",
        "decimal",
        choices,
    )


def _settle_list(column: _Column, mark: str | None, usual: str | None, found: Findings) -> None:
    """A column of 1,3 and 2 holds numbers only if something else speaks for a decimal comma."""
    example = column.separated
    if mark == "." or (not mark and usual == "." and any("," not in each for each in column.bare)):
        column.numeric = False
        found.note(NUMBERS, f"'{column.name}' holds lists of answers such as '{example}', and stays text.")
    elif not mark and len(column.cells) >= 10:
        found.caution(NUMBERS, f"In '{column.name}', '{example}' is read as a number, not as a list of answers.")


def _may_be_list(written: str) -> bool:
    return written in ("", "NA") or _is_list(written)


def _plain(cells: Mapping[str, pa.ChunkedArray], usual: str | None) -> dict[str, Plain]:
    plain = plain_numbers(cells, ".")
    if usual is None:
        # A column whose first cells could be lists of answers needs a look at all of them.
        unlisted = {
            name: each
            for name, each in cells.items()
            if name not in plain and not all(map(_may_be_list, each[:50].to_pylist()))
        }
        plain |= plain_numbers(unlisted, ",")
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
    columns = examined.values()
    evidence = {each.mark for each in plain.values() if each.proven}
    evidence.update(each.proven for each in columns if each.proven and not each.listed)
    known = decimal or min(evidence, default=None)
    for column in columns:
        if column.listed:
            _settle_list(column, known, usual if len(cells) > 1 else None, found)
    gaps = {gap for each in columns if each.numeric for gap in each.gaps}
    gaps.update("NA" for each in plain.values() if each.worded is not None)

    def mark_of(name: str, proven: str | None, example: str | None) -> str | None:
        """None for a column that has no separator."""
        if not proven:
            return example and (decimal or _settle(name, example, evidence, usual, found))
        if decimal not in (None, proven):
            found.caution(NUMBERS, f"'{name}' can only be read with '{proven}' as its decimal mark, and was.")
        return proven

    typed = dict[str, Column]()
    marks = {}
    for name, written in cells.items():
        mark = None
        if quick := plain.get(name):
            example = written[quick.doubtful].as_py() if quick.doubtful >= 0 else None
            marks[name] = mark = mark_of(name, quick.mark if quick.proven else None, example)
            if mark in (None, quick.mark):
                typed[name] = quick.values
                if quick.worded is not None:
                    _say_gaps(name, ["NA"], quick.worded, found)
                continue
        column = examined.get(name) or _examine(name, written, _distinct(written), None, found)
        if column.numeric:
            marks[name] = mark = mark or mark_of(name, column.proven, column.separated)
            typed[name] = _numbers(column, mark, none, percents, found)
        else:
            typed[name] = _labels(column, gaps, found)
    if "," not in marks.values():
        return typed, "."
    found.note(NUMBERS, "Numbers are read with a decimal comma.")
    return typed, ","


def from_text(column: pd.Series, decimal: str | None) -> Column:
    """A column of text as numbers, if that is all that it holds now; otherwise as it is."""
    cells = pa.table({"cells": column.fillna("")})["cells"].cast(_STRING)
    read = convert({"": cells}, decimal, ".", Findings())[0][""]
    return read if isinstance(read, np.ndarray) else column.array
