"""Plausible values and imputed copies: telling the copies apart, and combining what each of them gives."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from finpop_core.base import columns
from finpop_core.base.columns import divide
from finpop_core.base.errors import InputError
from finpop_core.base.notes import Note
from finpop_core.design import wording
from finpop_core.design.covariance import Covariance


def copies_of(frame: pd.DataFrame, column: str, notes: list[Note]) -> list[pd.DataFrame]:
    """The stacked copies. A column with few values numbers the copies, and one with many numbers the units."""
    index, labels = columns.codes(frame, column, complete=True)
    counts = np.bincount(index)
    fewest = counts.min()
    most = counts.max()
    if fewest < most or min(len(counts), fewest) < 2:
        raise InputError(
            f"The values of '{column}' occur from {fewest:,} to {most:,} times, so it does not mark "
            "two or more whole copies.",
            "Name the column that numbers the copies, or one that repeats each unit once in every copy.",
        )
    if len(counts) > most:
        index = pd.Series(index).groupby(index).cumcount().to_numpy()
    copies = [frame[index == at] for at in range(index.max() + 1)]
    # SPSS, Stata and mice keep the data as they were before imputation as copy 0.
    if labels[0] == 0 and copies[0].count().sum() < copies[1].count().sum():
        notes.append(wording.UNIMPUTED_LEFT_OUT(column=column))
        return copies[1:]
    return copies


@dataclass(frozen=True, eq=False, kw_only=True)
class Combined(Covariance):
    """Rubin's (1987) total covariance: the mean of the versions' own, plus (1 + 1/M) times that between them.

    Attributes:
        within: each version's covariance under the design.
        deviations: M x estimates, scaled so that their products add up to the second term.
    """

    within: tuple[Covariance, ...]
    deviations: np.ndarray

    def matrix(self, other: Covariance | None = None, rows: np.ndarray | None = None) -> np.ndarray:
        ours = self.deviations if rows is None else self.deviations[:, rows]
        between = ours.T @ ours if other is None else 0
        partners = [other] * len(self.within)
        if isinstance(other, Combined):
            between = ours.T @ other.deviations
            partners = [*other.within]
        within = [one.matrix(partner, rows) for one, partner in zip(self.within, partners, strict=True)]
        return np.mean(within, axis=0) + between


def rubin(estimates: Sequence[np.ndarray], covariances: Sequence[Covariance]) -> tuple[np.ndarray, Covariance]:
    """The mean of M versions' estimates, and its covariance with the degrees of freedom of Barnard and Rubin (1999)."""
    M = len(estimates)
    first = covariances[0]
    if M == 1:
        return estimates[0], first
    mean = np.mean(estimates, axis=0)
    deviations = np.nan_to_num(estimates - mean).reshape(M, -1) * np.sqrt((1 + 1 / M) / (M - 1))
    between = (deviations**2).sum(axis=0)
    total = np.mean([each.variances for each in covariances], axis=0) + between
    missing_information = np.nan_to_num(divide(between, total, 0))
    complete_df = np.mean([each.df for each in covariances], axis=0)
    observed_df = (complete_df + 1) / (complete_df + 3) * complete_df * (1 - missing_information)
    # In a census the sample adds no variance, and so costs no degrees of freedom.
    df = divide(1, missing_information**2 / (M - 1) + divide(1, observed_df, 0), np.inf)
    summary = replace(first, variances=total, df=np.maximum(df, 1), exact=first.exact & (between == 0))
    return mean, Combined(**vars(summary), within=tuple(covariances), deviations=deviations)
