"""What a small-area model gains over the direct estimates, and whether the sample gives reason to doubt it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from finpop_core.base.errors import listing
from finpop_core.base.labels import named
from finpop_core.base.notes import Caution, Note
from finpop_core.base.phrases import number
from finpop_core.base.thresholds import MODEL_CHECK_LEVEL
from finpop_core.estimators.results import Result
from finpop_core.estimators.small_area.selection import p_value

# Two intervals at this level miss each other one time in twenty, if they are independent and equally wide.
OVERLAP_LEVEL = 0.834
FEW_AREAS = 10


@dataclass(frozen=True)
class Assessment:
    """A small-area result held against the sample that it came from.

    Attributes:
        se, direct_se: the median standard errors, over the areas that have both.
        gain: how many times as large a sample the direct estimates would need to be as precise.
        agreeing, compared: the areas whose interval meets that of their own sample, and those that have both.
        doubts: a phrase for each check that fails.
    """

    se: float
    direct_se: float
    gain: float
    agreeing: int
    compared: int
    doubts: tuple[str, ...]

    @property
    def verdict(self) -> Note:
        """Whether the model is to be believed, in a sentence."""
        if self.doubts:
            return Caution(f"Doubt this model: {'; '.join(self.doubts)}.")
        if self.compared < FEW_AREAS:
            return Caution("This model cannot be checked: too few areas have an interval from it and their own sample.")
        return Note(
            f"The sample gives no reason to doubt the model: it agrees with {self.agreeing:,} of {self.compared:,} "
            "areas' own samples. That is no proof for any one area."
        )


def _correlation(first: np.ndarray, second: np.ndarray, least: float) -> bool:
    """Whether it is beyond chance, and at least `least`: in a large sample every flaw is significant."""
    if len(first) < FEW_AREAS or min(first.std(), second.std()) < 1e-9:
        return False
    r = float(np.corrcoef(first, second)[0, 1])
    return (
        abs(r) >= least
        and p_value(r * np.sqrt((len(first) - 2) / max(1 - r * r, 1e-12)), len(first) - 2) < MODEL_CHECK_LEVEL
    )


def _residual_doubts(result: Result) -> Iterator[str]:
    details = result.details
    sampled = result.table["sampled"].to_numpy()
    fitted, residuals = details["residuals"].to_numpy().T
    effects = np.zeros(len(sampled))
    effects[sampled] = details.get("area_residuals", residuals)
    if (far := np.abs(effects) > -special.ndtri(MODEL_CHECK_LEVEL / 2 / sampled.sum())).any():
        yield f"it cannot account for {named(result.labels, far, 3)}, whose estimate may be pulled too far"
    if len(details["coefficients"]) == 1 or result.question.statistic == "proportion" or not np.ptp(fitted):
        return
    fitted = (fitted - fitted.mean()) / fitted.std()
    if _correlation(fitted**2 - fitted * (fitted**3).mean(), residuals, 0.1):
        yield "the residuals curve, so the relation is not a straight line"
    if _correlation(fitted, np.abs(residuals), 0.25):
        yield "the residuals fan out, so some intervals are too narrow and others too wide"


def assess(result: Result, against: Result | None = None) -> Assessment:
    """Check a small-area result against its direct estimates (after Brown and others 2001), and by its residuals.

    The gain is over the direct estimates of `against`, if given, so that several methods are held to one measure.

    Example:
        >>> import finpop as fp
        >>> poverty = fp.examples.poverty()
        >>> checked = assess(fp.eblup(poverty.survey(), "poor", area="province", sizes=poverty.table("area sizes")))
        >>> checked.doubts, checked.gain > 1
        ((), True)
    """
    table = result.table
    details = result.details
    spread = result.uncertainty()
    own = details["direct"].spread
    doubts = []
    se = spread.se
    direct_se = details["direct"].se
    baseline = (against or result).details["direct"].spread.se
    both = (se > 0) & (baseline > 0)
    typical = [float(np.median(each[both])) if both.any() else np.nan for each in (se, baseline)]

    [(lower, upper)] = spread.intervals(OVERLAP_LEVEL)
    [(own_lower, own_upper)] = own.intervals(OVERLAP_LEVEL)
    compared = (lower < upper) & (own_lower < own_upper)
    apart = int((compared & ((lower > own_upper) | (upper < own_lower))).sum())
    if apart and special.bdtrc(apart - 1, int(compared.sum()), 0.05) < MODEL_CHECK_LEVEL:
        doubts.append(f"it disagrees with the own samples of {apart:,} of {compared.sum():,} areas")
    if (both := (se > 0) & (direct_se > 0)).sum() >= FEW_AREAS:
        N = table["N"].to_numpy()[both] if "N" in table else np.ones(both.sum())
        gap = N @ (spread.estimate - own.estimate)[both]
        if p_value(gap / np.linalg.norm(N * np.hypot(se, direct_se)[both]), both.sum() - 1) < MODEL_CHECK_LEVEL:
            size = number(abs(gap) / N.sum(), typical[0], percent=result.question.statistic == "proportion")
            doubts.append(f"it runs {size} {'above' if gap > 0 else 'below'} the direct estimates on average")
    if "residuals" in details:
        doubts += _residual_doubts(result)
    troubles = {
        "it finds next to no differences between areas": details.get("adjusted"),
        "its fit did not converge": any(note.code == "not_converged" for note in result.notes),
        "its model of the weights does not hold": any(note.code == "weights_misfit" for note in result.notes),
    }
    if against is not None and against.details.get("area_p_value", 1) < 0.05 and result.method == "fay_herriot":
        doubts.append("it takes unsampled areas to be like sampled ones, though their selection follows the outcome")
    if found := [words for words, so in troubles.items() if so]:
        doubts.append(listing(found))
    gain = (typical[1] / typical[0]) ** 2
    return Assessment(
        typical[0],
        direct_se=typical[1],
        gain=gain,
        agreeing=int(compared.sum()) - apart,
        compared=int(compared.sum()),
        doubts=tuple(doubts),
    )
