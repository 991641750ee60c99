"""Planned and unplanned domains."""

from collections.abc import Sequence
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
        self.index, self._keys = self._cross(list(groupings))
        self.labels = self._named(list(groupings), self._keys)
        self.count = len(self.labels)
        self.parts = {
            name: [self._coded[name][1][key[position]] for key in self._keys] for position, name in enumerate(groupings)
        }

    def _cross(self, names: list[str]) -> tuple[np.ndarray, list[tuple[int, ...]]]:
        if len(names) == 1:
            index, labels = self._coded[names[0]]
            return index, [(code,) for code in range(len(labels))]
        index = np.zeros(self._survey.n, dtype=np.intp)
        keys = [tuple[int, ...]()]
        for name in names:
            more, labels = self._coded[name]
            index, before, added = columns.crossed(index, len(keys), more, len(labels))
            limits.at_most(len(added), limits.DOMAINS, "combined groups", "Group by fewer columns.")
            keys = [(*keys[old], new) for old, new in zip(before.tolist(), added.tolist(), strict=True)]
        return index, keys

    def _named(self, names: list[str], keys: list[tuple[int, ...]]) -> list[Label]:
        parts = [tuple(self._coded[name][1][code] for name, code in zip(names, key, strict=True)) for key in keys]
        return [part[0] if len(part) == 1 else text(part) or "All" for part in parts]

    @cached_property
    def _by_stratum(self) -> dict[str, np.ndarray]:
        """For each planned column, its code in each stratum."""
        planned = {}
        for name, (index, _) in self._coded.items():
            one = np.zeros(len(self._survey.sampled), dtype=np.intp)
            one[self._survey.stratum] = index
            if (one[self._survey.stratum] == index).all():
                planned[name] = one
        return planned

    @property
    def planned(self) -> bool:
        return len(self._by_stratum) == len(self._coded)

    @cached_property
    def layer(self) -> tuple[np.ndarray, list[tuple[int, ...]]]:
        """Each row's layer, and each layer's codes in the columns that cut across the strata."""
        return self._cross([name for name in self._coded if name not in self._by_stratum])

    @cached_property
    def layers(self) -> tuple[np.ndarray, list[Label], np.ndarray]:
        """Each row's layer, the layers' labels, and the domain of each (layer, stratum) cell or -1."""
        across = [name for name in self._coded if name not in self._by_stratum]
        index, keys = self.layer
        strata = len(self._survey.sampled)
        remedy = "Choose a coarser grouping, or use the direct method."
        limits.at_most(len(keys) * strata, limits.STRATUM_CELLS, "combinations of stratum and group", remedy)
        owner = np.full((len(keys), strata), -1)
        layer_of = {key: position for position, key in enumerate(keys)}
        for domain, key in enumerate(self._keys):
            code = dict(zip(self._coded, key, strict=True))
            fits = np.ones(strata, dtype=bool)
            for name, one in self._by_stratum.items():
                fits &= one == code[name]
            owner[layer_of[tuple(code[name] for name in across)], fits] = domain
        return index, self._named(across, keys), owner
