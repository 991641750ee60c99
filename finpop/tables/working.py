"""A survey laid out for answering many questions in a row, which repays work that one question would not."""

import copy
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from finpop_core.base import columns
from finpop_core.design.survey import Survey
from finpop_core.studies.sampling import encoded

# More replicate weights than these are not copied.
MOST_COPIED = 40_000_000


def working_copy(survey: Survey, names: Sequence[str]) -> Survey:
    """The same survey for questions about the columns `names` alone. It gives the same answers, sooner."""
    frame = survey.frame
    new = copy.copy(survey)
    replicates = survey.replicate_weights
    design = [name for name in (survey.strata, survey.weight, *survey.cluster_columns) if name is not None]
    kept = pd.DataFrame({name: columns.column(frame, name) for name in (*design, *names)}, copy=False)
    if replicates and survey.n * len(replicates.values) <= MOST_COPIED:
        replicates = replace(replicates, by_row=np.stack(replicates.values, axis=1, dtype=float))
    vars(new).update(_frame=encoded(kept, names), replicate_weights=replicates)
    return new
