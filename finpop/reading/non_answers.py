"""Finding the values that stand for no answer, by their labels and by how they lie apart from the rest."""

import itertools
import re
import sys
import unicodedata
from collections.abc import Iterable, Mapping
from functools import lru_cache

import numpy as np

from finpop.reading.arrays import Column, distinct_texts, tallied
from finpop_core.base.labels import text

Code = int | float | str
YES_AND_NO = {"yes", "no", "y", "n", "true", "false", "si", "sí", "sim", "não", "oui", "non", "ja", "nein", "nee"}
# In lower case, without accents or punctuation: English, Spanish, Portuguese, French, German, Italian, Dutch, others.
_PHRASES = re.compile(
    r"""(specified\ as\ |respondent\ )?refus(ed|al|e|es)(\ to\ (answer|say))? | (do\ not|dont|does\ not|doesnt)\ know
    | skipped.* | not\ measured | (.*\ )?out\ of\ (plausible\ )?(range|limits)
    | dk | dkna | dkrf | rf | na | nr | n\ a | niu | iap | unknown | unsure | not\ sure | (cant|cannot)\ (choose|say)
    | (not\ |in)applicable.* | does\ not\ apply | (not\ in|out\ of)\ (the\ )?universe | missing(\ (data|value|values))?
    | no\ (answer|response|reply|data|information) | (item\ )?non\ ?response | (legitimate|valid|logical)\ skip
    | not\ (asked|answered|ascertained|stated|reported|available|known|collected|recorded|determined|in\ sample)
    | (i\ )?(would\ |d\ )?(prefers?|rather)\ not\ (to\ )?(say|answer|respond|disclose) | declined?(\ to\ \w+)?
    | no\ (sabe|se|contesta|responde|respondio|aplica|procede|corresponde|consta|especificad[oa]|informa|disponible)
    | no\ sabe\ no\ (contesta|responde) | ns | nc | nsnc | nsnr | sin\ (respuesta|datos?|informacion) | ignorad[oa]
    | prefiero\ no\ \w+ | se\ (niega|nego)(\ a\ \w+)? | rechaz[oa]
    | nao\ (sabe|sei|respondeu|responde|se\ aplica|aplicavel|informad[oa]|declarad[oa]|quis\ \w+) | recus(a|ou)(\ se)?
    | sem\ (resposta|declaracao|informacao) | prefiro\ nao\ \w+
    | (je\ )?ne\ (sait|sais|se\ prononce|repond|sapplique)\ pas | nsp | refus(e?\ de\ repondre)? | sans\ (objet|reponse)
    | non\ (concernee?|reponse|renseignee?|declaree?|applicable|disponible) | pas\ de\ reponse | manquante?
    | (ich\ )?weiss\ (es\ |ich\ )?nicht | keine\ (angabe|antwort)n? | k\ a | ka | (angabe\ |antwort\ )?verweigert
    | tnz.* | trifft\ nicht\ zu | nicht\ (zutreffend|erhoben|gefragt) | entfallt | unbekannt | fehlend
    | non\ (sa|so|risponde|applicabile|pertinente) | nessuna\ risposta | rifiut[oa]
    | weet\ (ik\ )?niet | geen\ antwoord | niet\ van\ toepassing | nvt | weigert | onbekend
    | nie\ (wiem|dotyczy) | odmowa(\ odpowiedzi)? | brak\ (danych|odpowiedzi) | vet\ (ej|inte|ikke) | ved\ ikke
    | не\ знаю | затрудняюсь\ ответить | отказ(\ от\ ответа)? | нет\ ответа | не\ применимо
    | 不知道 | 拒绝回答 | 拒答 | 不适用 | 不適用 | 無回答 | 无回答""",
    re.VERBOSE,
).fullmatch
_OWN_CODE = re.compile(r"^\s*[\[(]?-?[0-9]+(?:[\]).:=]\s*|\s+-?\s*)(?=\S)")
_NINES = {10**digits - less for digits in range(2, 11) for less in (1, 2, 3, 4)}
_NINES |= {
    round(10**digits - less / 10**places, 3) for digits in (1, 2, 3, 4) for places in (1, 2) for less in (1, 2, 3)
}
_NINES -= {9.9, 9.8, 9.7}
# The ends of whole numbers of one, two and four bytes, and of the floating ones. Programs put them in for no value.
_EXTREMES = {127, 255, 32767, 65535, 2**31 - 1, 2**32 - 1, 3.4028235e38, 3.4028234663852886e38, sys.float_info.max}
_REPEATS = {int(digit * count) for digit in "678" for count in range(2, 10)}
_CODES = {7, 8, 9} | _NINES | _REPEATS | _EXTREMES
_NEGATIVE = {-code for code in (*range(1, 10), *_NINES, *_REPEATS, *_EXTREMES, 128, 32768, 2**31)}


def without_code(label: str) -> str:
    """'-9. Refused' without its number. '2 rooms' keeps its own."""
    return re.sub(r"^\[?-?[0-9]+[.\]] +(?=\S)", "", label)


@lru_cache(maxsize=4096)
def is_non_answer(label: str) -> bool:
    """Whether a label says that there is no answer. Each of its parts must, so a real answer that cites one stays.

    >>> [is_non_answer(label) for label in ("-8. Don't know", "NS/NC", "Not registered (or DK/RF)", "No")]
    [True, True, False, False]
    """
    if len(label) > 80:
        return False
    plain = unicodedata.normalize("NFKD", _OWN_CODE.sub("", label).casefold())
    # Remarks in brackets go, and so do apostrophes and accents.
    plain = re.sub(r"(?<=.)\s*[({\[].*[)}\]]|['’`\u0300-\u036f]", "", plain).replace("n/a", "na")
    parts = [" ".join(re.findall(r"\w+", part)) for part in re.split(r"[/,;|]| - | or ", plain)]
    return any(parts) and all(map(_PHRASES, filter(None, parts)))


def numbered(labels: Mapping[Code, str]) -> dict[float, str]:
    """The labels whose codes are numbers."""
    return {code: label for code, label in labels.items() if not isinstance(code, str)}


def _high_codes(values: list[float], counts: list[int]) -> list[float]:
    """The longest run of usual codes at the top of the sorted values that a clear gap parts from the rest."""
    start = len(values)
    while start > 1 and values[start - 1] in _CODES:
        start -= 1
    for at, code in enumerate(values[start:], start):
        rest = values[:at]
        rest_counts = counts[:at]
        top = rest[-1]
        gap = code - top
        span = top - rest[0]
        if sum(rest_counts) < 3:
            continue
        if code in (7, 8, 9):
            # A thin tail, as of a count, skips a value by chance. A well-filled last category does not.
            apart = at > 1 and all(each >= 0 and each % 1 == 0 for each in rest)
            apart = apart and (gap - 1) * rest_counts[-1] >= 8 and (code == 9 or top <= 5) and sum(counts) >= 10
        elif code in _REPEATS:
            # 66 is as often a real category, so it counts only in the company of higher codes.
            apart = top < code / 2 and gap > span and not text(max(values)).startswith("6")
        else:
            heaped = gap > 2 and counts[at] >= max(5, 3 * max(rest_counts[-5:])) and at > 10
            apart = (code > 99_990 and gap > 100) or gap > max(span / 2, code / 4) or heaped
        if apart:
            return values[at:]
    return []


def _is_tail(counts: dict[float, int], near: list[float]) -> bool:
    """The small negative values carry on from those around zero, as a temperature's do, with no code standing out."""
    if len(near) < 2 or len(counts.keys() & range(4)) < 3:
        return False
    if all(-step in counts for step in range(1, 5)):
        return True
    top = max(counts)
    outwards = [max(counts.get(each, 0) for each in range(3)), *(counts.get(-step, 0) for step in range(1, 10))]
    fading = all(outer <= 1.5 * inner + 3 for inner, outer in itertools.pairwise(outwards))
    return fading and sum(counts.values()) >= 30 and counts[top] <= 3 and max(near) >= -2 and top < 50


def _low_codes(counts: dict[float, int]) -> list[float]:
    """Negative codes below values that are not, unless they look like one side of a scale or the tail of a count."""
    negative = [each for each in counts if each < 0]
    if not negative or (top := max(counts)) < 0:
        return []
    near = [each for each in negative if each >= -9]
    scale = [each for each in near if each >= -top]
    # Whatever lies below `least` is a code.
    if not _NEGATIVE.issuperset(negative):
        least = min(each for each in counts if each not in _NEGATIVE or each >= -9)
        least -= max((top - least) / 2, 3)
    elif scale and len(scale) == int(top) == -min(scale):
        # A thinning run of values that goes on below the scale is real too.
        least = min(scale)
        while 0 < counts.get(least - 1, 0) < counts[least]:
            least -= 1
    else:
        least = -9 if _is_tail(counts, near) else 0
    return [each for each in negative if each < least]


def _among_numbers(array: np.ndarray, labels: Mapping[float, str]) -> dict[str, int]:
    low = np.fmin.reduce(array)
    high = np.fmax.reduce(array)
    if not labels and low not in _NEGATIVE and high not in _CODES:
        return {}
    distinct, tallies = tallied(array[np.isfinite(array)])
    if len(distinct) > 200:
        # Only the two ends, and what is labelled, can matter.
        kept = np.isin(distinct, list(labels))
        kept[:100] = kept[-100:] = True
        distinct = distinct[kept]
        tallies = tallies[kept]
    counts = dict(zip(distinct.tolist(), tallies.tolist(), strict=True))
    named = [code for code, label in labels.items() if code in counts and is_non_answer(label)]
    values = [each for each in counts if each not in named]
    high_codes = _high_codes(values, [counts[each] for each in values])
    low_codes = _low_codes({each: counts[each] for each in values if each not in high_codes}) if low < 0 else []
    found = {*named, *(each for each in high_codes if not labels.get(each)), *_unlike_a_scale(low_codes, labels)}
    return {text(code): counts[code] for code in counts if code in found}


def _unlike_a_scale(codes: Iterable[float], labels: Mapping[float, str]) -> list[float]:
    """The negative codes that are not the lower half of a labelled scale such as -2 to 2."""
    highest = max(labels.keys() - _CODES, default=0)
    scale = highest > 0 and all(-step in labels for step in range(1, min(int(highest), 10) + 1))
    scale = scale and not any(is_non_answer(labels.get(code, "")) for code in (-1, -highest))
    least = -highest if scale else 0
    return [code for code in codes if code < least]


def non_answers(column: Column, labels: Mapping[Code, str], texts: list[str] | None = None) -> dict[str, int]:
    """The values of a column that probably mean no answer, as text, with the number of rows that hold each.

    Args:
        labels: from code to label. The column may hold either.
        texts: its `distinct_texts`, if they are at hand.

    Example:
        >>> non_answers(np.array([1, 2, 2, 5, 77, 99, 99]), {})
        {'77': 1, '99': 2}
    """
    coded = numbered(labels) if labels else {}
    if isinstance(column, np.ndarray):
        return _among_numbers(column, coded) if len(column) else {}
    present = distinct_texts(column) if texts is None else texts
    words = [each for each in present if not each[-1:].isdigit()][:5000]
    # Among other short capitals, NA and NC are places.
    abbreviations = len(words) > 2 and all(re.fullmatch("[A-Z]{1,4}", each) for each in words)
    found = [] if abbreviations else list(filter(is_non_answer, words))
    found += [coded[code] for code in _unlike_a_scale(coded, coded) if coded[code] in present]
    return {label: int((column == label).sum()) for label in sorted(set(found))}
