"""What surveys call the columns of their designs, in English, Spanish, Portuguese, French and German."""

import re
import unicodedata
from collections.abc import Mapping
from functools import lru_cache

from finpop_core.base import limits

_WEIGHT = "weights?|wei?ght|wgh?t|wt|pesos?|ponder[a-z]*|pond|poids|gewicht(ung)?(sfaktor)?|gew"
_SAMPLING = (
    "sampl(e|ing)|design|survey|final|fin|analysis|person|household|hh|muestral|muestra|amostral|amostra|sondage"
    "|stichproben|personen|haushalts|pessoa|persona|hogar|domicilio|individu(el|al)?|menage"
)
# By role: names that settle it, names that suggest it, and words of a label that settle it. Names are split into words.
_PATTERNS = {
    "weight": (
        rf"({_SAMPLING}) ?({_WEIGHT})( \d+)?|({_WEIGHT}) ?(de |da |do )?({_SAMPLING})|pw|pwgtp|wgtp"
        r"|ponder[a-z]*|fexp?( .*)?"
        r"|(fac|fact|factor|fator|facteur) ?(de |d )?(exp|elev|pond|extrap)[a-z]*( .*)?|hochrech[a-z]*|[a-z]{0,3}hrf"
        r"|[a-z]{1,6}(wgh?t|wt|weight)p?( \d+)?|(weight|wt)[a-z]{1,8}( \d+( yr)?| [a-z])?",
        rf"(.* )?({_WEIGHT})( .*)?|[a-z]*(gewicht|wgh?t)[a-z]*|w|(fac|factor|fator|facteur)( .*)?|expr|expans[a-z]*",
        rf"({_SAMPLING}|interview|exam|election|stratification|population).*\bweight\b|\bweight(ing)? (factor|variable)"
        rf"|^weight$|(factor|fator|facteur) (de |d )(expan|elev|ponder|extrap)|ponder(a[cdt]|ador)"
        rf"|hochrechnung|gewichtung|(peso|poids) (de |da |do |du )?({_SAMPLING})|({_SAMPLING}) ?gewicht",
    ),
    "strata": (
        r"(.* )?([a-z]{0,4}strat(um|a|e|o|id|ification)?|[a-z]{0,3}schicht(ung)?|(var|st|v)str|sdmvstra)( .*)?"
        r"|est (dis|d)( .*)?",
        r"planned",
        r"\b(strat(um|a|e)|estratos?|schicht(ung)?|stratification (code|variable))\b",
    ),
    "cluster": (
        r"(.* )?([a-z]{0,4}psu(id)?|upm|upa|cluster(id|no)?|conglomerado|conglome|grappe|klumpen|secu|varunit)( .*)?"
        r"|unidade? primaria.*|unite primaire.*",
        r"ea( id)?|enumeration area|sampl(e|ing) point|setor( censitario)?",
        r"\b(psu|upm|upa|primary sampling|variance (unit|cluster)|cluster (number|id|code)|sampling (cluster|point)"
        r"|conglomerado|unidade? primaria|unites? primaires?|grappe|klumpen|primareinheit)\b|^cluster$",
    ),
    "sizes": (
        r"fpc( \d)?|n ?h|(stratum|pop(ulation)?) ?(size|n)"
        r"|(tamano|tamanho|taille) (de |do |del |la )*(estrato|strate|pop.*|pob.*)",
        r"population|poblacion|populacao|grundgesamtheit|n",
        r"finite population|(stratum|population) size(?! weight)",
    ),
    "probability": (
        r"(sel(ection)?|incl(usion)?|sampl(e|ing)) ?prob(ability)?"
        r"|prob(ability)? ?(of )?(sel(ection)?|incl(usion)?)|pik",
        r"prob|pi",
        r"probability of (selection|inclusion)|(selection|inclusion) probabilit",
    ),
    "fractions": (
        r"fpc( \d)?|(sampling )?fraction|fraccion( de muestreo)?|fracao( amostral)?|taux de sondage|auswahlsatz",
        r"sampling rate",
        r"sampling (fraction|rate)|fraccion de muestreo|fracao amostral|taux de sondage|auswahlsatz",
    ),
}
_COMPILED = {role: tuple(map(re.compile, patterns)) for role, patterns in _PATTERNS.items()}
_NOT = {
    "weight": re.compile(
        r"\b(kg|kilos?|kilogram\w*|lbs?|pounds|grams?|body|birth|bmi|corporal|nacer|nascer|naissance|lose|loss|gain|flag)\b"
        r"|^(birth|body|over|under|b|bmx|korper|geburts)(weight|wt|gewicht)|\b(over|under)weight|korpergewicht|(wt|weight)(kg|lb|loss|gain|ed)"
    ),
    "strata": re.compile(r"socio ?econ|\bsocial|sozial|\b(size|tamano|tamanho|taille)\b|\b(sub|ad)strat"),
    "cluster": re.compile(r"\b(size|count|headache)\b"),
}
# The strength of a name that settles a role. One that only suggests it has less, and a label has more.
SETTLED = 2
_DIGIT = re.compile("[0-9]")
HEIGHT = re.compile(r"(.* )?(height|ht|altura|estatura|talla|taille|(korper)?gro(ss|ess)e|bmi|imc)( .*)?").fullmatch


def words(name: str) -> str:
    """In lower case without accents, and with a space wherever a word or a number starts.

    >>> words("PondérationFinale_2")
    'ponderation finale 2'
    """
    if not name.isascii():
        name = unicodedata.normalize("NFKD", name.replace("ß", "ss")).encode("ascii", "ignore").decode()
    return " ".join(re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|[0-9]+", name)).lower()


def evidence(name: str, label: str) -> Mapping[str, int]:
    """The roles that a column's name or label speaks for, and how strongly: a label counts most."""
    # No pattern tells one digit from another, so a wide file's Q1 to Q9999 are judged as four names.
    return _evidence(_DIGIT.sub("0", name), label)


@lru_cache(maxsize=limits.COLUMNS)
def _evidence(name: str, label: str) -> Mapping[str, int]:
    found = {}
    called = words(name)
    described = words(label)
    for role, (settling, suggesting, labelled) in _COMPILED.items():
        if described and labelled.search(described):
            found[role] = SETTLED + 1
        elif settling.fullmatch(called):
            found[role] = SETTLED
        elif suggesting.fullmatch(called):
            found[role] = 1
    for role in found.keys() & _NOT:
        if any(map(_NOT[role].search, (called, described))):
            del found[role]
    return found
