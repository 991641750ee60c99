"""Planned and unplanned domains."""

from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from finpop_core.base import columns, limits
from finpop_core.base.labels import Label, text
from finpop_core.design.survey import Survey


class Domains:
    """A grouping of the sample's rows, and how it lies against the strata.

    A grouping column is planned when it is constant within every stratum. The other columns' combinations are
    *layers*, which cut across strata; a *cell* is one layer within one stratum.
    """

    def __init__(self, survey: Survey, groupings: Sequence[str]) -> None:
        self._survey = survey
        frame = survey.frame
        self._coded = {name: columns.codes(frame, name) for name in groupings}
        for name, (_, labels) in self._coded.items():
            remedy = "It looks like an identifier or a measurement. Choose a coarser grouping, or bin it first."
            limits.at_most(len(labels), limits.DOMAINS, f"groups in '{name}'", remedy)
        self.index, keys = self._cross(groupings)
        self.labels = _named(keys)
        self.count = len(keys)
        self.parts = {name: [key[position] for key in keys] for position, name in enumerate(groupings)}

    def _cross(self, names: Iterable[str]) -> tuple[np.ndarray, list[tuple[Label, ...]]]:
        return columns.combinations([self._coded[name] for name in names], self._survey.n, limits.DOMAINS)

    def _by_stratum(self, index: np.ndarray) -> np.ndarray:
        """The code of one row of each stratum."""
        one = np.zeros_like(self._survey.sampled)
        one[self._survey.stratum] = index
        return one

    @cached_property
    def _across(self) -> list[str]:
        """The columns that cut across the strata."""
        stratum = self._survey.stratum
        return [name for name, (index, _) in self._coded.items() if (self._by_stratum(index)[stratum] != index).any()]

    @property
    def planned(self) -> bool:
        return not self._across

    @cached_property
    def layer(self) -> tuple[np.ndarray, list[tuple[Label, ...]]]:
        """Each row's layer, and each layer's labels in the columns that cut across the strata."""
        return self._cross(self._across)

    @cached_property
    def layers(self) -> tuple[np.ndarray, list[Label], np.ndarray]:
        """Each row's layer, the layers' labels, and the domain of each (layer, stratum) cell or -1."""
        layer, keys = self.layer
        cells = len(keys) * len(self._survey.sampled)
        remedy = "Choose a coarser grouping, or use the direct method."
        limits.at_most(cells, limits.STRATUM_CELLS, "combinations of stratum and group", remedy)
        # A block is the strata that agree in the planned columns. A domain is one layer of one block.
        block, blocks = self._cross(name for name in self._coded if name not in self._across)
        owner = np.full((len(keys), len(blocks)), -1)
        owner[layer, block] = self.index
        return layer, _named(keys), owner.take(self._by_stratum(block), axis=1)


def _named(keys: list[tuple[Label, ...]]) -> list[Label]:
    """One column's labels stay as they are, and those of several are joined."""
    return [key[0] if len(key) == 1 else text(key) or "All" for key in keys]
