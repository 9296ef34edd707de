"""Compare units, such as patients, by all their rows."""

from typing import Any

import numpy as np

from sksubmod._input.labels import Grouping, Labels
from sksubmod._jobs.plan import matching
from sksubmod._jobs.pools import Pool, sources
from sksubmod._jobs.results import units_of
from sksubmod._near.features import NystromFeatures
from sksubmod._near.neighbours import NearRows
from sksubmod._utils.messages import quoted
from sksubmod._utils.types import Floats

_SIZE_WEIGHT = 0.2  # of a unit's number of rows, beside a weight of 1 for what they hold
_N_DECIMALS = 5  # that are sound in features of float32, which have a length of about 1


class Units:
    """The units of the data, numbered from 0, and after them those of any other tables."""

    def __init__(self, pool: Pool, position: int) -> None:
        self._pool = pool
        table = pool.plan.table
        self.encoded = pool.plan.encode(pool.plan.stack(table, pool.others))

        self._labels, self.of_own_rows = units_of(table, position)
        self.n_own = len(self._labels)
        self._other_labels: dict[str, list[Any]] = {}
        self._of_row = self.of_own_rows
        for name, other in pool.others.items():
            labels, units = units_of(matching(table, [position], other, name), 0)
            self._other_labels[name] = labels
            self._of_row = np.append(self._of_row, units + self._of_row.max() + 1)

        # A unit that `besides` has under the same label is not picked again.
        had = set(self._other_labels.get("besides", ())) - {None}
        self.is_new = np.array([label not in had for label in self._labels])

    def vectors(self) -> Floats:
        """Return a vector for each unit, which says how its rows are distributed and how many.

        The mean of the rows' Nyström features is the kernel mean embedding of the unit. So two
        units with equal column means still differ if their rows are spread differently.
        """
        features = NystromFeatures(NearRows(self.encoded.similarity, self.encoded.X))
        sizes = np.bincount(self._of_row)
        means = features.sums_by_unit(self._of_row) / sizes[:, None]

        # Units with the same rows differ by rounding errors. Left so, they would be distinct
        # vectors that no kernel can tell apart, of which the selector warns.
        means = means.round(_N_DECIMALS)

        # One more column holds the sizes. If the means do not vary, it alone tells units apart.
        log_sizes = np.log(sizes)
        if np.ptp(sizes):
            variance = (_SIZE_WEIGHT * means.var(axis=0).sum()) or 1.0
            log_sizes *= np.sqrt(variance / log_sizes.var())
        return np.column_stack([means, log_sizes])

    def keywords(self, takes_weights: bool) -> dict[str, Any]:
        """Return the keywords of the selector's `fit`, with one entry for each unit."""
        keywords: dict[str, Any] = {"group_labels": self._quota_labels()}
        if not self._other_labels:
            return keywords

        sizes = {name: len(labels) for name, labels in self._other_labels.items()}
        source = sources(self.n_own, sizes)

        candidates = source == "data"
        candidates[: self.n_own] = self.is_new
        keywords |= {"candidates": candidates, "preselected": source == "besides"}
        if takes_weights:
            target = "like" if "like" in source else "data"
            keywords["sample_weight"] = source == target
        return keywords

    def _quota_labels(self) -> Labels | None:
        """Return each unit's labels, which all its rows must share."""
        pool = self._pool
        labels = pool.quotas.labels(np.arange(pool.plan.table.n), pool.others)
        if labels is None:
            return None
        first_rows = np.unique(self._of_row, return_index=True)[1]
        columns = {}
        for name, (names, membership) in labels.columns.items():
            of_units = membership[first_rows]
            differing = (membership != of_units[self._of_row]).nonzero()[0]
            if len(differing):
                raise ValueError(
                    "quotas counts whole units, but the rows of one unit differ in "
                    f"{quoted(name)}, as row {differing[0]} does. Name only columns that are the "
                    "same throughout a unit."
                )
            columns[name] = Grouping(names, of_units)
        return labels._replace(columns=columns)
