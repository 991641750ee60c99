"""Help in choosing a small-area method: what each gains, and whether it is to be believed, in words."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from finpop.presenting.area_checks import assess
from finpop.presenting.sentences import in_percent, method_of
from finpop_core.base.notes import Note
from finpop_core.base.phrases import number
from finpop_core.estimators.results import Result


def summary(result: Result) -> Note | None:
    """The gain over the direct estimates, and the verdict on the model. None for direct estimates themselves."""
    if result.method == "direct":
        return None
    table = result.table
    verdict = assess(result).verdict
    gained = ""
    if "bias" in table:
        bias = table.groupby("sampled")["bias"].mean()[::-1]
        parts = [f"{value:+,.3g} in {'sampled' if sampled else 'unsampled'} areas" for sampled, value in bias.items()]
        gained = f"Ignoring how the sample was chosen would shift the estimates by {' and '.join(parts)}, on average. "
    elif len(both := table[["cv", "direct_cv"]].dropna()):
        model, direct = both.median()
        gained = f"The typical relative error is {model:.1%}, against {direct:.1%} from each area's own sample. "
    return verdict.reworded(gained + verdict)


def methods_table(results: Sequence[Result]) -> pd.DataFrame:
    """A row of text for each method. All have the areas of the first, in its order."""
    rows = []
    for result in results:
        checked = assess(result, results[0])
        table = result.table
        direct = result.method == "direct"
        passed = "Cannot be checked" if checked.verdict.serious else "None"
        rows.append(
            {
                "Method": method_of(result),
                "Areas with an interval": f"{table['lower'].count():,} of {len(table):,}",
                "Typical standard error": number(checked.se, checked.se, percent=in_percent(result)),
                "Worth a sample this much larger": f"{checked.gain:,.1f} times" if np.isfinite(checked.gain) else "–",
                "Caution": "" if direct else "; ".join(checked.doubts) or passed,
            }
        )
    return pd.DataFrame(rows)


def advice(results: Sequence[Result]) -> str:
    """Names the most precise of the models that pass their checks."""
    checked = {method_of(each): assess(each, results[0]) for each in results if each.method != "direct"}
    sound = {name: each.se for name, each in checked.items() if not each.verdict.serious and each.gain > 1}
    if not sound:
        return (
            "No model here both passes its checks and improves on the direct estimates. Look for related variables "
            "that say more about the areas, or merge the thinnest ones."
        )
    return (
        f"The most precise method that passes its checks: {min(sound, key=sound.__getitem__)}. Each error is the "
        "model's own account of itself, so where methods differ by more than that, trust none of them far."
    )
