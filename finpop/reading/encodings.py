"""Telling how a text is encoded: by its mark, as UTF-8, or by which code page makes it read most like a language."""

import codecs
import re
from collections.abc import Callable
from itertools import pairwise

import numpy as np

from finpop.reading.findings import FILE, Findings
from finpop_core.base.errors import InputError

_MARKS: dict[str, bytes | tuple[bytes, ...]] = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-8": codecs.BOM_UTF8,
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}
# Each language's letters beyond ASCII, the commonest first.
_WESTERN = ("éèàêçôîâùûëïœ", "ãçéáíóõêúâôà", "óíáéñúü", "üäöß", "àèùòìé", "äåöé", "øåæé", "ðáíþóúéöæý")
_CENTRAL = ("łęąóżśćńź", "íáěéřčžýšůúňťď", "áíčéýžšúľťôňäďó", "éáöőóíüúű", "ăîşţâ", "čšžćđ")
_CYRILLIC = ("оаеинтсрвлкмдпуяыьгзбчйхжшюцщэфъё", "оаниівтерсклудмпязьгбчхцйжюшїєщфґ")
# By code page: how likely it is beforehand, and its languages, the most written first.
_ALPHABETS = {
    "cp1252": (1.0, _WESTERN),
    "cp1250": (0.1, _CENTRAL),
    "cp1251": (0.3, _CYRILLIC),
    "cp1253": (0.02, ("αοιετνσηρκπυμλςάίόέδγωήύχθφώβξζψ",)),
    "cp1254": (0.05, ("ıüşçğöİâ",)),
    "cp1255": (0.01, ("יוהלארתבמשנםדעקחפכסגןטצזךףץ",)),
    "cp1256": (0.02, ("اليمنورتبةدعهسفقكأحجإشطصىخزضثذغئءظآؤ",)),
    "cp1257": (0.01, ("ėšųžąįūčę", "āēīšūļņžķģč")),
    "cp874": (0.01, ("านรอกเงม่ย้ัลวิทดีสตะหบปคแพขุจใไ็ชืูำโ์ึณผศธถซญษภฐฟฉฝ",)),
    "koi8_r": (0.02, _CYRILLIC),
    "cp866": (0.02, _CYRILLIC),
    "cp850": (0.02, _WESTERN),
    "mac_roman": (0.02, _WESTERN),
}
# By code page: frequent characters, and the byte range of the standard's first, commoner level.
_IDEOGRAPHS = {
    "gb18030": (
        "的一是不了在人有中大为上个国以要时年地区市省县城乡村男女性别龄收入工业学家户口数北京海广东南西山河江州天民否",
        0xB0A1,
        0xD7FF,
    ),
    "big5": (
        "的一是不了在人有中大為上個國以要時年地區市縣城鄉村男女性別齡收入工業學家戶口數北台臺高雄新東南西否",
        0xA440,
        0xC67E,
    ),
    "shift_jis": (
        "のにはをたがでてとしれさいるかなあうんすえンースルト日本人年大東京都府県市区町村男女性別地域",
        0x829F,
        0x9872,
    ),
    "euc_kr": (
        "이다의는에가을하고지한서기로사도시자대인남여성별연령역부산울경구주전광천강원동군예아니오수",
        0xB0A1,
        0xC8FE,
    ),
}
ENCODINGS = ("utf-8", "utf-16", *_ALPHABETS, *_IDEOGRAPHS)
_SIGNS = "€£¥°§ºª²³µ–—‘’“”„«»…´¿¡\u00a0½×±·•№®©™"


def _changes_script(before: str, letter: str) -> bool:
    return before.isalpha() and before.isascii() != letter.isascii()


def _in_alphabet(letters: str) -> Callable[[str, str], float]:
    """The chance of a letter, given the one before it. Letters are as frequent as Zipf's law says."""
    latin = letters[0] < "\u0370"
    frequencies = 1 / (np.arange(len(letters)) + 3)
    # Most of the letters in a Latin text are ASCII.
    shares = dict(zip(letters, frequencies / frequencies.sum() * (0.15 if latin else 1), strict=True))

    def chance(before: str, letter: str) -> float:
        share = 0.05 if letter.isascii() else shares.get(letter) or shares.get(letter.lower())
        if share is None:
            return 2e-3 if letter in _SIGNS and not (before.isalpha() and letter in "³¥£§") else 1e-5
        if letter.isupper():
            share *= 0.01 if before.islower() else 0.5
        if not latin:
            return share * 0.003 if _changes_script(before, letter) else share
        # Accents seldom come in a row, but for Portuguese's çã and çõ.
        return share if before.isascii() or letter.isascii() or before in "çÇ" else share * 0.1

    return chance


def _in_ideographs(encoding: str) -> Callable[[str, str], float]:
    frequent, low, high = _IDEOGRAPHS[encoding]

    def chance(before: str, letter: str) -> float:
        if letter.isascii():
            share = 0.05
        elif letter in frequent:
            share = 5e-3
        elif low <= int.from_bytes(letter.encode(encoding, "replace")) <= high or letter in "，。、（）：？":
            share = 1.5e-4
        else:
            share = 1e-6
        return share * 0.01 if _changes_script(before, letter) else share

    return chance


def code_page(texts: list[bytes]) -> str:
    """The code page under which some texts are likeliest, by a model of each language's letters and their neighbours.

    >>> code_page(["São João".encode("cp1252")]), code_page(["Омск".encode("cp1251")])
    ('cp1252', 'cp1251')
    """
    distinct = dict.fromkeys(re.findall(rb"[@-~\x80-\xff]+", b" ".join(texts)))
    words = [word for word in distinct if not word.isascii() and len(word) < 200][:120]
    models = [
        (name, odds * 0.7**rank, _in_alphabet(letters))
        for name, (odds, languages) in _ALPHABETS.items()
        for rank, letters in enumerate(languages)
    ]
    models += [(name, 0.1, _in_ideographs(name)) for name in _IDEOGRAPHS]

    def score(model: tuple[str, float, Callable[[str, str], float]]) -> float:
        name, odds, chance = model
        try:
            chances = [chance(*pair) for word in words for pair in pairwise(" " + word.decode(name))]
        except UnicodeDecodeError:
            return -np.inf
        return np.log([odds, *chances]).sum()

    return max(models, key=score)[0]


def guess(texts: list[bytes], found: Findings) -> str:
    """`code_page`, with a caution that shows a word to check."""
    name = code_page(texts)
    word = re.search(r"\w*[^\x00-\x7f]\w*", b" ".join(texts).decode(name, errors="replace"))
    shown = word[0][:40] if word else ""
    found.caution(
        FILE, f"The file is not UTF-8, and was read as {name}. If '{shown}' looks wrong, choose another encoding."
    )
    return name


def _encoding(data: bytes, found: Findings) -> str:
    for name, mark in _MARKS.items():
        if data.startswith(mark):
            return name
    # In UTF-16, every second byte of a Latin text is zero.
    head = data[:4000]
    even = head[::2].count(0)
    odd = head[1::2].count(0)
    if max(even, odd) > 0.15 * len(head) > 10 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    if data.isascii():
        return "utf-8"
    try:
        # Not final, so that a file cut off inside a character is reported as damaged and not as a code page.
        codecs.getincrementaldecoder("utf-8")().decode(data, final=data[-2:-1] < b"\x80")
        return "utf-8"
    except UnicodeDecodeError as error:
        around = data[max(error.start - 2000, 0) : error.start + 100_000]
    lenient = around.decode(errors="replace")
    if len(re.findall(r"[^\x00-\x7f\ufffd]", lenient)) > 2 * lenient.count("\ufffd"):
        # UTF-8 with a stray byte: a code page would garble every other accent, so the byte is reported.
        return "utf-8"
    lines = around.splitlines()
    # The first and the last line of an excerpt may be cut inside a character.
    return guess(lines[1:-1] if len(around) > 100_000 and len(lines) > 9 else lines, found)


def as_utf8(data: bytes, encoding: str | None, found: Findings) -> tuple[bytes, str]:
    """The text as UTF-8, and the encoding that it came in."""
    encoding = encoding or _encoding(data, found)
    try:
        if encoding != "utf-8" or not data.isascii():
            data = data.decode(encoding).lstrip("\ufeff").encode(errors="replace")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"Line {line:,} is not valid {encoding}.",
            "The file may be cut off, or mix two encodings. Correct that line, or choose another encoding.",
        ) from None
    except (LookupError, UnicodeError):
        raise InputError(f"'{encoding}' is not a text encoding.", "Try utf-8, cp1252 or utf-16.") from None
    return data.rstrip(b"\x1a\x00"), encoding
