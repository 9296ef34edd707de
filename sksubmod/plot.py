"""Pictures of a fitted selector, in the manner of scikit-learn's Display classes."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.decomposition import PCA
from sklearn.utils.validation import check_is_fitted

from sksubmod._input.arguments import check_count, check_length
from sksubmod._input.containers import column_names
from sksubmod._input.labels import read_labels
from sksubmod._input.reading import Reading
from sksubmod._input.table import Table
from sksubmod._report.drawing import clipped
from sksubmod._report.selection import group_name
from sksubmod._utils.linalg import dense
from sksubmod._utils.messages import import_extra
from sksubmod._utils.types import Floats, Indices, Matrix
from sksubmod.estimators import SubmodularSelector
from sksubmod.estimators._fitted import Record

_pyplot = import_extra("matplotlib.pyplot", "plot")

__all__ = ["BalanceDisplay", "GroupCountsDisplay", "SelectionDisplay", "ValueCurveDisplay"]

_MAX_COLOURS = 10
_MAX_POINTS = 20_000
_BESIDE = {"loc": "center left", "bbox_to_anchor": (1, 0.5), "frameon": False}


def _literal(label: str) -> str:
    """Keep matplotlib from reading "$5-$10" as a formula, or from hiding "_x"."""
    return re.sub("^_", " _", label.replace("$", r"\$"))


def _fitted_selector(estimator: Any) -> SubmodularSelector:
    check_is_fitted(estimator)
    selector = getattr(estimator, "selector_", estimator)
    if not isinstance(selector, SubmodularSelector):
        raise TypeError(
            f"Pass a fitted SubmodularSelector or one of its wrappers, not a "
            f"{type(estimator).__name__}. Take it out of a Pipeline or search first."
        )
    return selector


class _Display:
    def _open(self, ax: Any) -> Any:
        self.ax_ = _pyplot.subplots(layout="constrained")[1] if ax is None else ax
        self.figure_ = self.ax_.figure
        return self.ax_


class SelectionDisplay(_Display):
    """The picks among all rows, in two dimensions, coloured by group.

    Parameters
    ----------
    points : ndarray of shape (n, 2)
        Where each row is drawn.
    indices : ndarray of int
        The picked rows.
    groups : sequence of str of length n, default=None
        Each row's entry in the legend.

    Attributes
    ----------
    ax_, figure_
        Where it was drawn.
    picks_ : matplotlib.collections.PathCollection
        The markers of the picks.

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from sksubmod import SubmodularSelector
    >>> from sksubmod.plot import SelectionDisplay
    >>> X, y = load_digits(return_X_y=True)
    >>> display = SelectionDisplay.from_estimator(SubmodularSelector(30).fit(X), X, group_labels=y)
    """

    def __init__(
        self, points: Floats, indices: Indices, groups: Sequence[str] | None = None
    ) -> None:
        self.points, self.indices, self.groups = points, indices, groups

    @classmethod
    def from_estimator(
        cls, estimator: Any, X: Any, *, group_labels: Any = None, ax: Any = None
    ) -> "SelectionDisplay":
        """Draw the picks of a fitted selector.

        Parameters
        ----------
        estimator : SubmodularSelector or a wrapper of one
            Fitted.
        X : {array-like, sparse matrix} with one row per fitted row
            The fitted data, raw table or not, is projected on its first two principal components.
            Two columns of numbers are drawn as they are, so this can be your own embedding. For a
            feature selector, pass X.T.
        group_labels : any form that `fit` takes, default=None
            What to colour by; of several columns, the first. By default, any `group_by`.
        ax : matplotlib.axes.Axes, default=None
            Where to draw; a new figure by default.

        Returns
        -------
        SelectionDisplay
        """
        selector = _fitted_selector(estimator)
        reading, table = Record.of(selector).reading, Table(X)
        # It is the fitted table if it has those columns, and else an embedding of the user's.
        if (table.names, table.width) != (column_names(selector.subset_), selector.n_features_in_):
            reading = Reading()
        data = reading.matrix(table)
        group_labels = reading.labels(table) if group_labels is None else group_labels
        n = len(selector.get_support())
        check_length("X", data.shape[0], n)
        groups = (
            None if group_labels is None else _legend_entries(group_labels, selector.get_support())
        )
        return cls(_project(data), selector.indices_, groups).plot(ax)

    def plot(self, ax: Any = None) -> "SelectionDisplay":
        """Draw on `ax`, or on a new figure. Of the rows not picked, at most 20,000 are shown."""
        ax, n = self._open(ax), len(self.points)
        entries = ["rows"] * n if self.groups is None else self.groups
        names = sorted(set(entries), key=lambda name: (name.startswith("("), len(name), name))
        palette = {name: f"C{i}" if name[:1] != "(" else "0.85" for i, name in enumerate(names)}
        shown = np.random.default_rng(0).permutation(n)[:_MAX_POINTS]

        def draw(rows: Indices, **style: Any) -> Any:
            colours = [palette[entries[row]] for row in rows] or None
            return ax.scatter(*self.points[rows].T, c=colours, **style)

        draw(shown, s=8, alpha=0.3, linewidths=0)
        self.picks_ = draw(self.indices, s=70, edgecolors="black")
        keys = [ax.scatter([], [], color=palette[name], s=25) for name in names]
        keys.append(ax.scatter([], [], color="white", edgecolors="black", s=70))
        ax.legend(keys, [*map(_literal, names), "picked"], **_BESIDE)
        ax.set(xticks=[], yticks=[], title=f"{len(self.indices):,} picks of {n:,} rows")
        return self


def _project(X: Matrix) -> Floats:
    if min(X.shape) > 2 and dense(X.max(axis=0) - X.min(axis=0)).any():
        solver = "arpack" if sparse.issparse(X) else "auto"
        return PCA(2, svd_solver=solver, random_state=0).fit_transform(X)
    return np.pad(dense(X[:, :2]), [(0, 0), (0, max(0, 2 - X.shape[1]))])


def _legend_entries(group_labels: Any, picked: np.ndarray) -> list[str]:
    """Name each row by its groups; beyond the names with the most picks, by "(other)"."""
    labels, membership = next(iter(read_labels(group_labels, "group_labels").columns.values()))
    check_length("group_labels", membership.shape[0], len(picked))
    entries = [
        " + ".join(str(labels[group]) for group in groups) or "(none)"
        for groups in np.split(membership.indices, membership.indptr[1:-1])
    ]
    names, which, sizes = np.unique(entries, return_inverse=True, return_counts=True)
    kept = set(names[np.lexsort((-sizes, -np.bincount(which, picked)))[:_MAX_COLOURS]])
    return [entry if entry in kept else "(other)" for entry in entries]


class ValueCurveDisplay(_Display):
    """The objective's value against the number of picks. Where it flattens, more add little.

    Parameters
    ----------
    gains : ndarray of shape (n_picks,)
        Each pick's gain.
    upper_bound : float, default=None
        A bound on the value at the full size.

    Attributes
    ----------
    ax_, figure_
        Where it was drawn.
    line_ : matplotlib.lines.Line2D
        The curve.

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from sksubmod import SubmodularSelector
    >>> from sksubmod.plot import ValueCurveDisplay
    >>> display = ValueCurveDisplay.from_estimator(SubmodularSelector(200).fit(load_digits().data))
    """

    def __init__(self, gains: Floats, upper_bound: float | None = None) -> None:
        self.gains, self.upper_bound = gains, upper_bound

    @classmethod
    def from_estimator(cls, estimator: Any, *, ax: Any = None, **style: Any) -> "ValueCurveDisplay":
        """Draw the curve of a fitted selector or wrapper on `ax`; `style` goes to ``ax.plot``."""
        selector = _fitted_selector(estimator)
        return cls(selector.gains_, selector.upper_bound_).plot(ax, **style)

    def plot(self, ax: Any = None, **style: Any) -> "ValueCurveDisplay":
        """Draw on `ax`, or on a new figure."""
        ax, size = self._open(ax), len(self.gains)
        (self.line_,) = ax.plot(np.arange(size + 1), np.append(0, np.cumsum(self.gains)), **style)
        if self.upper_bound is not None:
            label = "upper bound"
            ax.axhline(self.upper_bound, color="0.4", linestyle="--", label=label)
        if ax.get_legend_handles_labels()[0]:
            ax.legend(loc="lower right")
        ax.xaxis.get_major_locator().set_params(integer=True)
        ax.set(xlabel="Number of picks", ylabel="Objective value")
        return self


class GroupCountsDisplay(_Display):
    """The picks per group and class, against their limits.

    Parameters
    ----------
    names : sequence of str
        The groups.
    counts : sequence of int
        Their picks.
    limits : sequence of int, tuple or None
        Their limits: the most, or ``(least, most)``.

    Attributes
    ----------
    ax_, figure_
        Where it was drawn.
    bars_ : matplotlib.container.BarContainer
        The bars of the picks.

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from sksubmod import SubmodularSelector
    >>> from sksubmod.plot import GroupCountsDisplay
    >>> selector = SubmodularSelector(30, class_limits=4).fit(*load_digits(return_X_y=True))
    >>> display = GroupCountsDisplay.from_estimator(selector)
    """

    def __init__(self, names: Sequence[str], counts: Sequence[int], limits: Sequence[Any]) -> None:
        self.names, self.counts, self.limits = names, counts, limits

    @classmethod
    def from_estimator(
        cls, estimator: Any, *, max_groups: int = 25, ax: Any = None
    ) -> "GroupCountsDisplay":
        """Draw the groups of a fitted selector or wrapper on `ax`: at most the fullest few."""
        usage = [
            (group_name(kind, column, label), count, limit)
            for kind, family in Record.of(_fitted_selector(estimator)).usage.items()
            for column, label, count, limit in family
        ]
        if not usage:
            raise ValueError("There are no groups to draw. Fit with group_limits or class_limits.")
        fullest = np.argsort([-count for _, count, _ in usage], kind="stable")
        shown = sorted(fullest[: check_count("max_groups", max_groups, 1)])
        display = cls(*zip(*(usage[i] for i in shown), strict=True)).plot(ax)
        if len(shown) < len(usage):
            display.ax_.set_title(f"The {len(shown)} fullest of {len(usage):,} groups")
        return display

    def plot(self, ax: Any = None) -> "GroupCountsDisplay":
        """Draw on `ax`, or on a new figure."""
        ax, positions = self._open(ax), np.arange(len(self.names))
        self.bars_ = ax.barh(positions, self.counts, height=0.7, label="picks")
        ranges = [limit if isinstance(limit, tuple) else (None, limit) for limit in self.limits]
        minimums, limits = np.array(ranges, dtype=float).T
        if np.isfinite(limits).any() or not np.isfinite(minimums).any():
            ax.vlines(limits, positions - 0.45, positions + 0.45, color="black", label="limit")
        if np.isfinite(minimums).any():
            ax.scatter(minimums, positions, 40, "C1", marker=">", label="minimum", zorder=3)
        ax.set_yticks(positions, [_literal(name) for name in self.names])
        # A limit far beyond the picks would squash the bars, and one of 0 would hide in the axis.
        fullest = max(1, *self.counts)
        right = max(fullest, limits.max(initial=0, where=limits <= 4 * fullest))
        ax.set_xlim(-0.03 * right, 1.05 * right)
        ax.set(xlabel="Picks", ylim=(len(positions) - 0.4, -0.6))
        ax.xaxis.get_major_locator().set_params(integer=True)
        ax.legend(**_BESIDE)
        return self


class BalanceDisplay(_Display):
    """How far each column of the picks is from the whole's, beside the range for random subsets.

    Parameters
    ----------
    names : sequence of str
        The columns.
    differences : ndarray of shape (n_columns,)
        For numbers, the gap between the means in standard deviations. For kinds, the share of the
        picks that would have to change kind.
    ranges : ndarray of shape (n_columns, 2)
        Between these lie the differences of 95% of random subsets.

    Attributes
    ----------
    ax_, figure_
        Where it was drawn.
    points_ : matplotlib.collections.PathCollection
        The markers of the picks' differences.

    Examples
    --------
    >>> from sklearn.datasets import load_wine
    >>> from sksubmod import SubmodularSelector
    >>> from sksubmod.plot import BalanceDisplay
    >>> X = load_wine().data
    >>> display = BalanceDisplay.from_estimator(SubmodularSelector(20).fit(X), X)
    """

    def __init__(self, names: Sequence[str], differences: Floats, ranges: Floats) -> None:
        self.names, self.differences, self.ranges = names, differences, ranges

    @classmethod
    def from_estimator(
        cls, estimator: Any, X: Any, *, max_columns: int = 25, ax: Any = None
    ) -> "BalanceDisplay":
        """Draw the worst few columns of a fitted selector or wrapper on `ax`, as in its report."""
        most = check_count("max_columns", max_columns, 1)
        columns = [
            (clipped(name, 40), each["difference"], (each["random_low"], each["random_high"]))
            for name, each in _fitted_selector(estimator).report(X).columns.items()
            if not np.isnan(each.get("difference", np.nan))
        ]
        if not columns:
            raise ValueError(
                "There are no columns to draw, as the kernel is precomputed or no column varies. "
                "Print report(X) instead."
            )
        names, differences, ranges = zip(*columns[:most], strict=True)
        display = cls(names, np.array(differences), np.array(ranges)).plot(ax)
        if most < len(columns):
            display.ax_.set_title(f"The {most} worst of {len(columns):,} columns")
        return display

    def plot(self, ax: Any = None) -> "BalanceDisplay":
        """Draw on `ax`, or on a new figure."""
        ax, positions = self._open(ax), np.arange(len(self.names))
        low, high = np.asarray(self.ranges).T
        ax.barh(positions, high - low, 0.6, low, color="0.8", label="95% of\nrandom subsets")
        self.points_ = ax.scatter(self.differences, positions, 30, zorder=3, label="picks")
        self.points_.set_clip_on(False)
        ax.set_yticks(positions, [_literal(name) for name in self.names])
        ax.set(xlabel="Difference from the whole", ylim=(len(positions) - 0.4, -0.6))
        ax.set_xlim(0, 1.05 * max(high.max(), np.max(self.differences)) or 1)
        ax.legend(**_BESIDE)
        return self
