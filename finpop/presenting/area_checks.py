"""What a small-area model gains over the direct estimates, and whether the sample gives reason to doubt it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from finpop.presenting.sentences import in_percent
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
    n = len(first)
    if n < FEW_AREAS or min(first.std(), second.std()) < 1e-9:
        return False
    r = np.corrcoef(first, second)[0, 1]
    df = n - 2
    t = r * np.sqrt(df / max(1 - r * r, 1e-12))
    return abs(r) >= least and p_value(t, df) < MODEL_CHECK_LEVEL


def _residual_doubts(result: Result) -> Iterator[str]:
    details = result.details
    sampled = result.table["sampled"].to_numpy()
    fitted, residuals = details["residuals"].to_numpy().T
    effects = np.zeros(len(sampled))
    effects[sampled] = details.get("area_residuals", residuals)
    far = np.abs(effects) > -special.ndtri(MODEL_CHECK_LEVEL / 2 / sampled.sum())
    if far.any():
        yield f"it cannot account for {named(result.labels, far, 3)}, whose estimate may be pulled too far"
    if len(details["coefficients"]) == 1 or in_percent(result) or not np.ptp(fitted):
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
    direct = details["direct"]
    own = direct.spread
    se = spread.se
    direct_se = direct.se
    baseline = (against or result).details["direct"].spread.se
    has_error = se > 0
    both = has_error & (baseline > 0)
    typical, typical_direct = (float(np.median(each[both])) if both.any() else np.nan for each in (se, baseline))

    doubts = []
    [(lower, upper)] = spread.intervals(OVERLAP_LEVEL)
    [(own_lower, own_upper)] = own.intervals(OVERLAP_LEVEL)
    comparable = (lower < upper) & (own_lower < own_upper)
    compared = int(comparable.sum())
    apart = int((comparable & ((lower > own_upper) | (upper < own_lower))).sum())
    if apart and special.bdtrc(apart - 1, compared, 0.05) < MODEL_CHECK_LEVEL:
        doubts.append(f"it disagrees with the own samples of {apart:,} of {compared:,} areas")
    both = has_error & (direct_se > 0)
    count = both.sum()
    if count >= FEW_AREAS:
        N = table["N"].to_numpy()[both] if "N" in table else np.ones(count)
        gap = N @ (spread.estimate - own.estimate)[both]
        if p_value(gap / np.linalg.norm(N * np.hypot(se, direct_se)[both]), count - 1) < MODEL_CHECK_LEVEL:
            size = number(abs(gap) / N.sum(), typical, percent=in_percent(result))
            doubts.append(f"it runs {size} {'above' if gap > 0 else 'below'} the direct estimates on average")
    if "residuals" in details:
        doubts += _residual_doubts(result)
    if against and against.details.get("area_p_value", 1) < 0.05 and result.method == "fay_herriot":
        doubts.append("it takes unsampled areas to be like sampled ones, though their selection follows the outcome")
    codes = {note.code for note in result.notes}
    troubles = {
        "it finds next to no differences between areas": details.get("adjusted"),
        "its fit did not converge": "not_converged" in codes,
        "its model of the weights does not hold": "weights_misfit" in codes,
    }
    if found := listing(words for words in troubles if troubles[words]):
        doubts.append(found)
    return Assessment(
        se=typical,
        direct_se=typical_direct,
        gain=(typical_direct / typical) ** 2,
        agreeing=compared - apart,
        compared=compared,
        doubts=tuple(doubts),
    )
