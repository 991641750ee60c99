"""What a small-area result is shown against: its direct estimates, or the answer that ignores the design."""

from dataclasses import replace

import numpy as np

from finpop_core.estimators.estimate import Estimate
from finpop_core.estimators.results import Result, table_of
from finpop_core.estimators.small_area.common import Direct, area_result


def _shown(result: Result) -> Direct:
    """The direct estimates as the table has them: under its labels, and without those that were suppressed."""
    direct = result.details["direct"]
    table = result.table
    hidden = table["direct"].isna().to_numpy()
    spread = direct.spread
    estimate, se, own_se = np.where(hidden, np.nan, [spread.estimate, spread.se, direct.se])
    spread = replace(spread, estimate=estimate, se=se)
    return replace(direct, question=result.question, labels=table["domain"].tolist(), spread=spread, se=own_se)


def direct_of(result: Result) -> Result:
    """The direct estimates that a small-area result started from."""
    direct = _shown(result)
    return replace(area_result("direct", direct, direct.spread, result.level, ()), title=result.title)


def beside(result: Result) -> Result:
    """What a result is shown against: the answer that ignores the design if it has one, else the direct one."""
    table = result.table
    method = "direct"
    spread = _shown(result).spread
    if "ignoring_design" in table:
        method = "unweighted"
        spread = Estimate(table["ignoring_design"].to_numpy(), np.full(len(table), np.nan))
    rows = table_of(table[["domain", "n"]], spread, result.level, flag="")
    return replace(result, table=rows, notes=(), method=method, spread=spread, details={})
