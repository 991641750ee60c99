"""What is known of a sample's design once it is declared, and what follows from that."""

import numpy as np
import pandas as pd

from finpop_core.base.columns import divide
from finpop_core.base.labels import Label, named
from finpop_core.design.calibration import Calibration, Request
from finpop_core.design.replicates import Replicates, ReplicateWeights
from finpop_core.design.stages import Level, Stage


class SampleDesign:
    """The facts of a design. `Survey` works them out from its keywords, and `description.py` puts them into words."""

    # As declared; see `Survey`
    _frame: pd.DataFrame
    strata: str | None
    weight: str | None
    cluster: str | None  # the first of the next
    cluster_columns: tuple[str, ...]
    replicates: Replicates | None
    lonely: str
    imputation: str | None
    # Per row
    stratum: np.ndarray
    weights: np.ndarray
    included: np.ndarray | None  # it is in the subpopulation
    replicate_weights: ReplicateWeights | None = None
    # Per stratum
    stratum_labels: tuple[Label, ...]
    sampled: np.ndarray  # rows
    psus: np.ndarray  # first-stage units
    fraction: np.ndarray  # of those, for the finite population correction
    cluster_counts: np.ndarray | None  # in the population
    known_sizes: np.ndarray | None
    summed_weights: np.ndarray
    stratum_sizes: np.ndarray  # known, or else summed
    # The whole sample
    n: int
    levels: tuple[Level, ...]
    stages: tuple[Stage, ...]
    stage_assumed: bool  # the last stage is inferred from the weights
    relative_weights: bool  # they do not count the population
    all_count: bool  # no weight is zero
    copies: "tuple[SampleDesign, ...]"  # the other imputed copies
    # After calibration
    calibration: Calibration | None = None
    request: Request | None = None
    uncalibrated: "SampleDesign | None" = None

    @property
    def frame(self) -> pd.DataFrame:
        """The sample. Changing the returned table does not change the survey."""
        return self._frame.copy(deep=False)

    @property
    def population(self) -> float:
        return float(self.stratum_sizes.sum())

    @property
    def clustered(self) -> bool:
        """It has clusters, or replicate weights that may stand for some."""
        return self.cluster is not None or self.replicates is not None

    @property
    def is_lonely(self) -> np.ndarray:
        """Per stratum: at some stage one cluster or unit was sampled, of several."""
        strata = len(self.sampled)
        found = np.zeros(strata, dtype=bool)
        stratum = np.arange(strata)
        for stage in () if self.replicates else self.stages[: len(self.stages) - self.stage_assumed]:
            found[stratum[stage.lonely]] = True
            stratum = stratum[stage.level.parent]
        # A stratum with no member of the subpopulation adds no variance, however few its clusters.
        return found if self.included is None else found & (np.bincount(self.stratum, self.included) > 0)

    @property
    def simple(self) -> bool:
        """Each stratum is a simple random sample, which is the design that the Bayes linear and urn models assume."""
        if self.clustered or self.calibration or self.unequal_weights().any():
            return False
        implied = divide(self.sampled, self.stratum_sizes)
        return self.all_count and (not self.fraction.any() or np.allclose(self.fraction, implied, rtol=1e-3))

    def unequal_weights(self) -> np.ndarray:
        """Per stratum: its units have different weights."""
        if self.weight is None and self.calibration is None and len(self.levels) == 1:
            return np.zeros(len(self.sampled), dtype=bool)
        average = (self.summed_weights / self.sampled)[self.stratum]
        return np.bincount(self.stratum, np.abs(self.weights - average) > 1e-6 * average) > 0

    def counts_toward_estimates(self) -> np.ndarray:
        """The rows with some weight, in the full sample or in a replicate."""
        found = self.weights != 0
        replicates = self.replicate_weights
        if replicates and replicates.base is None and not self.all_count:
            zero = np.flatnonzero(~found)
            found[zero] = np.any([each[zero] for each in replicates.values], axis=0)
        return found

    def named(self, strata: np.ndarray) -> str:
        """The labels of the strata that a mask marks, for a message."""
        return named(self.stratum_labels, strata)
