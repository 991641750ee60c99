"""The keys of `Result.details`. A result has those that its method or study gives."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Literal, TypedDict

import numpy as np
import pandas as pd

from finpop_core.base.notes import Note

if TYPE_CHECKING:
    from finpop_core.estimators.influence import Influence
    from finpop_core.estimators.results import Result
    from finpop_core.estimators.small_area.common import Direct
    from finpop_core.studies.settings import Setting
    from finpop_core.studies.trials import Trials

Study = Literal["table", "test", "pairs", "trajectory", "repeated", "sweep", "tornado", "priors", "planning"]


class Details(TypedDict, total=False):
    """What a result knows beyond its table."""

    # Any estimator
    planned: bool  # every stratum lies in one domain
    interval: str
    opinion: "Influence"
    overall: str  # the label of the row for everyone
    apart: int  # the first row that cannot be compared with those above it
    draws: int
    seed: int
    # Bayes linear
    model: str
    spread_from_design: bool  # the stated sigma hardly counts
    cluster_variance: float
    # A comparison
    comparison: str
    axis: str
    # Small areas
    direct: "Direct"
    remarks: tuple[Note, ...]  # the notes, without those that explain flags
    area_variance: float
    unit_variance: float
    adjusted: bool  # the variance between areas was next to zero
    coefficients: dict[str, float]
    residuals: pd.DataFrame
    area_residuals: np.ndarray
    replicates: int
    # Informative selection: the slope of the log weights, and each stage's test and points
    b: float
    b_se: float
    unit_p_value: float
    area_p_value: float
    units: pd.DataFrame
    areas: pd.DataFrame
    # Any study
    study: Study
    # Tables and tests
    percent: str
    names: dict[str, str]  # each column's label
    groups: dict[str, dict[str, int]]  # each grouping's groups, with their samples
    standardised: str
    standard: str | Mapping[str, float]  # for publication
    tests: pd.DataFrame
    test: str
    sentence: str
    compared: "Result"
    pairs: list[tuple[int, int]]  # rows of `compared`
    # Repeated sampling
    samples: pd.DataFrame
    by_size: pd.DataFrame
    repetitions: int
    # Sensitivity
    base: float  # the estimate under the prior as stated
    threshold: float | None
    settings: dict[str, "Setting"]
    trials: "Trials"
    # Planning
    estimate: float
    now: float  # the present margin
    margin: float | None
    needed: dict[str, int]
    allocation: pd.DataFrame
    # From a codebook
    labels: Mapping[str, str]
    predicate: str  # what is said of the units that a share counts
