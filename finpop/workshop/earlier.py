"""A predictive prior from an earlier sample, with one baseline or one for each group."""

import numpy as np
import pandas as pd

from finpop.workshop.fitting import Fit, fit_sample
from finpop_core.base import columns, limits
from finpop_core.base.errors import InputError
from finpop_core.base.labels import text
from finpop_core.priors.baseline import FAMILIES, Baseline
from finpop_core.priors.predictive import PredictivePrior

MOST_GROUPS = 60


class EarlierSample:
    """A column of a table, and each family's fit to it: by the label of `grouping`, or under '' without one.

    The values in `without` count as empty.
    """

    def __init__(
        self, table: pd.DataFrame, column: str | None, grouping: str | None = None, without: tuple[float, ...] = ()
    ) -> None:
        if column is None:
            raise InputError("The earlier sample has no column of numbers.", "Load another file.")
        self.column = column
        self.grouping = grouping
        given = columns.numbers(table, column)
        self.values = np.where(np.isin(given, without), np.nan, given)
        index, labels = columns.codes(table, grouping) if grouping else (np.zeros(len(table)), [""])
        limits.at_most(len(labels), MOST_GROUPS, "groups to fit", "Choose a coarser grouping.")
        self.parts: dict[str, np.ndarray] = {text(label): self.values[index == at] for at, label in enumerate(labels)}
        self.fits: dict[str, list[Fit]] = {}
        for label, values in self.parts.items():
            try:
                self.fits[label] = fit_sample(values.tolist())
            except InputError as error:
                raise InputError(f"In '{label or column}': {error.problem}", error.remedy) from None

    @property
    def families(self) -> list[str]:
        """Those that fit in every group."""
        failed = {fit.family for fits in self.fits.values() for fit in fits if not fit.baseline}
        return [family for family in FAMILIES if family not in failed]

    def prior(
        self, family: str | None, per: str, alpha: float, vanishing: bool = False, discount: float = 0, sizes: float = 0
    ) -> PredictivePrior:
        """With each group's best family unless one is given. `sizes` is what the groups' shares are worth."""
        curves: dict[str, Baseline] = {
            label: next(fit.baseline for fit in fits if fit.baseline and family in (None, fit.family))
            for label, fits in self.fits.items()
        }
        by_domain = per == "domain" and self.grouping is not None
        masses = {label: sizes * len(part) / len(self.values) for label, part in self.parts.items()}
        prior = PredictivePrior(
            None if by_domain else curves.get("", curves),
            alpha=alpha,
            vanishing=vanishing,
            discount=discount,
            composition=masses if by_domain and sizes else 0.0,
            domain_baselines=curves if by_domain else None,
            per=per,
        )
        prior.check().require()
        return prior
