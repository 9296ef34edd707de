"""The table of kernels, and the way from a kernel's name and the data to its formula."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from sksubmod._input.arguments import check_count, check_real
from sksubmod._input.kinds import Text, kind_named
from sksubmod._input.matrices import check_non_negative, value_range
from sksubmod._input.mistaken_distances import (
    check_precomputed,
    warn_of_distances,
    warn_of_stored_distances,
)
from sksubmod._input.reading import Instructions, Mode, Reading
from sksubmod._input.table import Table
from sksubmod._near import distances
from sksubmod._utils.linalg import inverse, spread_rows, unit_rows
from sksubmod._utils.messages import quoted, warn
from sksubmod._utils.moments import Moments, column_moments
from sksubmod._utils.types import Floats, Matrix
from sksubmod.kernels._formula import Formula
from sksubmod.kernels._function import FunctionFormula, ScikitLearnFormula
from sksubmod.kernels._inner_product import Jaccard, cosine, linear
from sksubmod.kernels._matrix import Kernel, KernelMatrix
from sksubmod.kernels._precomputed import nearest_neighbors, precomputed
from sksubmod.kernels._rbf import RBF

_NEARLY_ALL = 0.95
_SAFE_MAGNITUDES = (1e-140, 1e140)  # so that squares and their sums fit in float64


class NamedKernel(NamedTuple):
    """What a kernel's name stands for. Other files ask for these facts, never for the name."""

    build: Callable[[Matrix, Any], Formula]  # from X and the fitted `Similarity`
    # gamma="scale" is 1 / Σ_columns of this, in the units that gamma multiplies.
    spread: Callable[[Moments], Floats] | None = None
    distance: distances.Distance = distances.Euclidean()  # for `score` and `min_distance`
    reads: Mode = "numbers"
    local: bool = False  # a row is most like the rows nearest to it
    factored: bool = False  # it is an inner product of the features, so sums take linear time
    non_negative_input: bool = False
    takes_sparse: bool = True

    @property
    def has_features(self) -> bool:
        """Whether X describes the rows, as opposed to holding their similarities."""
        return self.reads != "similarities"


def _rbf(X: Matrix, similarity: Any) -> Formula:
    centre = column_moments(X).mean if similarity.centre is None else similarity.centre
    return RBF(X, similarity.gamma, centre)


def _scikit_learns(X: Matrix, similarity: Any, positive_definite: bool = True) -> Formula:
    name = similarity.kernel
    if sparse.issparse(X) and not similarity.facts.takes_sparse:
        raise ValueError(f"kernel={name!r} needs dense X. Pass X.toarray(), or use 'cosine'.")
    return ScikitLearnFormula(X, name, similarity.gamma, positive_definite)


def _half_variance(moments: Moments) -> Floats:
    return moments.variance / 2


def _mean_square(moments: Moments) -> Floats:
    return moments.variance + moments.mean**2


KERNELS = {
    "rbf": NamedKernel(_rbf, _half_variance, local=True),
    "mixed": NamedKernel(_rbf, _half_variance, reads="mixed", local=True, takes_sparse=False),
    "cosine": NamedKernel(
        lambda X, similarity: cosine(X, similarity.shifted),
        distance=distances.Cosine(),
        local=True,
        factored=True,
    ),
    "jaccard": NamedKernel(
        lambda X, _: Jaccard(X), distance=distances.Jaccard(), local=True, non_negative_input=True
    ),
    "linear": NamedKernel(lambda X, _: linear(X), factored=True, non_negative_input=True),
    "precomputed": NamedKernel(
        lambda X, _: precomputed(X), reads="similarities", non_negative_input=True
    ),
    "laplacian": NamedKernel(
        _scikit_learns, lambda moments: np.sqrt(moments.variance) / 2, local=True
    ),
    "chi2": NamedKernel(
        _scikit_learns,
        lambda moments: moments.variance * inverse(moments.mean) / 2,
        local=True,
        non_negative_input=True,
        takes_sparse=False,
    ),
    **dict.fromkeys(("poly", "polynomial"), NamedKernel(_scikit_learns, _mean_square)),
    "sigmoid": NamedKernel(partial(_scikit_learns, positive_definite=False), _mean_square),
}
_USERS_KERNEL = NamedKernel(lambda X, similarity: FunctionFormula(X, similarity.kernel))


def kernel_facts(kernel: Any) -> NamedKernel:
    """Return the facts of a kernel. Those of a callable also serve for "auto" and for a slip."""
    return KERNELS.get(kernel, _USERS_KERNEL) if isinstance(kernel, str) else _USERS_KERNEL


def read_table(X: Any, kernel: Any, group_by: Any = None) -> Table:
    """Return X as it is fitted: rows, or under a precomputed kernel a square of similarities."""
    if kernel_facts(kernel).has_features:
        return Table(X)
    if group_by is not None:
        raise ValueError(
            "group_by names columns of X, but under kernel='precomputed' those are "
            "similarities. Pass fit(K, group_labels=...) instead."
        )
    return check_precomputed(X)


class KernelChoice(NamedTuple):
    """The kernel for a table, with "auto" worked out, and how it reads that table."""

    kernel: Any
    mode: Mode
    told: Instructions

    @classmethod
    def of(cls, kernel: Any, table: Table, told: Instructions) -> "KernelChoice":
        """Return the choice. It goes by the types of the columns, and never by their values."""
        if table.is_texts and not told.column_kinds and kernel in ("auto", "cosine", "mixed"):
            told = told._replace(column_kinds={0: Text.keyword})
        declared = told.kinds_by_position(table)
        weighted = bool(told.weights_by_position(table))

        if kernel == "auto":
            has_place = told.spaced_by is not None and (
                len(table.positions(told.spaced_by, "min_distance")) == 2
            )
            if table.is_texts and kind_named(declared[0,], 0).has_direction:
                kernel = "cosine"
            elif declared or weighted or has_place:
                kernel = "mixed"
            else:
                compared = Reading.of(table, told).features(table)
                kernel = "rbf" if compared.holds_only_numbers() else "mixed"

        mode = "directions" if declared and kernel == "cosine" else kernel_facts(kernel).reads
        if mode in ("numbers", "similarities") and (declared or weighted):
            raise ValueError(
                f"{'column_kinds' if declared else 'column_weights'} goes with kernel='mixed', "
                f"not {kernel!r}. Set that kernel, or leave it at 'auto'."
            )
        return cls(kernel, mode, told)

    @property
    def learns_columns(self) -> bool:
        """Whether the features depend on what the fitted rows were like."""
        return self.mode in ("mixed", "directions")


@dataclass(frozen=True)
class Similarity:
    """A kernel with every setting that depends on the data fixed."""

    kernel: Any
    gamma: float | None = None
    shifted: bool = False  # (1 + cosine) / 2 in place of the cosine
    centre: Floats | None = None  # any point amid the data; it only lessens rounding
    variance: Floats | None = None  # of each column, if gamma was worked out from it

    @classmethod
    def of(cls, X: Matrix, kernel: Any, gamma: Any, weights: Floats | None = None) -> "Similarity":
        """Return the similarity for data in memory."""
        return cls.fit(kernel, gamma, value_range(X), partial(column_moments, X, weights))

    @classmethod
    def fit(
        cls,
        kernel: Any,
        gamma: Any,
        extremes: tuple[float, float],
        measure: Callable[[], Moments],
    ) -> "Similarity":
        """Return the similarity for data with these extreme entries. `measure` gives moments."""
        if callable(kernel) or not kernel_facts(kernel).has_features:
            return cls(kernel)
        if kernel not in KERNELS:
            raise ValueError(
                f"kernel must be a callable, 'auto' or one of {sorted(KERNELS)}, got {kernel!r}."
            )
        least, greatest = extremes
        magnitude = max(-least, greatest)
        if magnitude and not _SAFE_MAGNITUDES[0] < magnitude < _SAFE_MAGNITUDES[1]:
            raise ValueError(
                f"The largest entry of X has the size {magnitude:g}, whose square does not fit in "
                "float64. Rescale X, for example with X / abs(X).max()."
            )

        spread = KERNELS[kernel].spread
        if spread is None:
            return cls(kernel, shifted=kernel == "cosine" and least < 0)
        moments = measure()
        if gamma == "scale":
            total = float(spread(moments).sum())
            gamma = 1 / total if total > 1e-300 else 1.0
        gamma = check_real("gamma", gamma, positive=True)
        return cls(kernel, gamma, centre=moments.mean, variance=moments.variance)

    @property
    def facts(self) -> NamedKernel:
        """All that the kernel's name implies."""
        return kernel_facts(self.kernel)

    @property
    def distance(self) -> distances.Distance:
        """How far apart two rows of X are."""
        return self.facts.distance

    @property
    def local(self) -> bool:
        """Whether a row is most like the rows nearest to it, which shortcuts rely on."""
        return self.facts.local

    @property
    def has_features(self) -> bool:
        """Whether X describes the rows, as opposed to holding their similarities."""
        return self.facts.has_features

    @property
    def is_users(self) -> bool:
        """Whether the kernel is a function of the user's."""
        return callable(self.kernel)

    def formula(self, X: Matrix) -> Formula:
        """Return the kernel between the rows of X."""
        facts = self.facts
        if facts.non_negative_input and facts.has_features:
            way_out = "The kernels 'rbf' and 'cosine' take them."
            check_non_negative(X, f"kernel={self.kernel!r}", way_out)
        return facts.build(X, self)

    def checked_formula(self, X: Matrix, names: Sequence[Any] | None = None) -> Formula:
        """Return the formula in a precision that tells the rows apart. Warn if it is amiss."""
        formula = self.formula(X)
        if not self.has_features:
            warn_of_stored_distances(X)
        if self.is_users and isinstance(formula, FunctionFormula):
            rows = spread_rows(formula.n)
            block = formula.block(rows, formula.operand(rows))
            warn_of_distances(block, f"The kernel {formula.name}")
        if self.blurs(formula, X):
            formula = self.formula(X.astype(np.float64))

        # If float64 blurs the rows too, one column must be drowning the others.
        has_columns = self.has_features and not self.is_users and X.shape[1] > 1
        if has_columns and formula.dtype == np.float64 and self._blurred_share(formula, X, 1) > 0.5:
            self._warn_of_blur(X, names)
        return formula

    def blurs(self, formula: Formula, X: Matrix) -> bool:
        """Return whether `formula` is in float32, and that is too coarse for the rows of X."""
        return formula.dtype == np.float32 and self._blurred_share(formula, X, 100) >= 0.25

    def warn_of_units(self, names: Sequence[Any] | None) -> None:
        """Warn of a named column that outweighs all others, as it most likely has other units."""
        variance = self.variance
        if names is None or variance is None or not self.local or np.count_nonzero(variance) < 2:
            return
        share = variance.max() / variance.sum()
        if share > _NEARLY_ALL:
            warn(
                f"Column {quoted(names[int(variance.argmax())])} has {min(share, 0.999):.1%} of "
                f"the variance of X, so under kernel={self.kernel!r} the other columns hardly "
                "count. Set kernel='mixed', which weighs all columns alike, or scale them first."
            )

    def _blurred_share(self, formula: Formula, X: Matrix, margin: float) -> float:
        """Return the share of rows that have a distinct row within `margin` rounding errors."""
        rows = spread_rows(formula.n)
        block = formula.block(rows, formula.operand(rows)).astype(np.float64)
        diagonal = block.diagonal()
        error = max(formula.entry_error, formula.sum_error)
        gaps = abs((diagonal[:, None] + diagonal) / 2 - block)
        blurred = gaps < margin * error * block
        np.fill_diagonal(blurred, False)
        if not blurred.any():
            return 0.0

        # True copies are not blurred, nor are multiples of a row where its length does not count.
        sample = X[rows].astype(np.float64)
        tolerance = 0.0
        if self.distance.ignores_length:
            sample = unit_rows(sample)
            tolerance = 1e-6
        for row in np.flatnonzero(blurred.any(axis=1)).tolist():
            repeated = sample[np.full(len(rows), row)]
            differs = abs(sample - repeated) > tolerance * abs(sample)
            blurred[row] &= np.asarray(differs.sum(axis=1)).ravel() > 0
        return float(blurred.any(axis=1).mean())

    def _warn_of_blur(self, X: Matrix, names: Sequence[Any] | None) -> None:
        moments = column_moments(X)
        by_distance = self.local and self.gamma is not None
        sizes = moments.variance if by_distance else _mean_square(moments)
        column = int(sizes.argmax())
        name = column if names is None else names[column]
        values = X[:, column]
        warn(
            f"Even in float64, kernel={self.kernel!r} cannot tell most rows apart, so the picks "
            f"are few or poor. Column {quoted(name)} outweighs the others, with values from "
            f"{values.min():g} to {values.max():g}. Mend any outlier or code for a missing value "
            "there, and scale the columns."
        )


def make_kernel(
    X: Any, kernel: Any = "rbf", *, gamma: float | str = "scale", n_neighbors: int | None = None
) -> Kernel:
    """Return the similarities between the rows of X, for the objectives of the layer below.

    Parameters
    ----------
    X : {array-like, sparse matrix} of shape (n, n_features), or (n, n) if precomputed
        The data. It is read in place, so leave it unchanged while the kernel is in use.
    kernel, gamma, n_neighbors
        As in :class:`~sksubmod.SubmodularSelector`.

    Returns
    -------
    Kernel

    Examples
    --------
    >>> from sksubmod.kernels import make_kernel
    >>> kernel = make_kernel([[1, 0], [1, 1], [0, 2]], "linear")
    >>> kernel.block([0, 1], [1, 2]).tolist()
    [[1.0, 0.0], [2.0, 2.0]]
    """
    table = read_table(X, kernel)
    choice = KernelChoice.of(kernel, table, Instructions())
    _, features = Reading().learn(table, choice.mode, told=choice.told)
    formula = Similarity.of(features, choice.kernel, gamma).checked_formula(features)
    if n_neighbors is not None:
        formula = nearest_neighbors(formula, check_count("n_neighbors", n_neighbors, 1))
    return KernelMatrix(formula)
