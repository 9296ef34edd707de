"""Pictures of a fitted selector, in the manner of scikit-learn's Display classes."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.decomposition import PCA
from sklearn.utils.validation import check_is_fitted

from sksubmod._engine.objective_spec import entries_named_by
from sksubmod._input.arguments import check_count, check_length
from sksubmod._input.containers import column_names
from sksubmod._input.labels import read_labels
from sksubmod._input.reading import Reading
from sksubmod._input.table import Table
from sksubmod._report.drawing import clipped
from sksubmod._report.selection import group_name
from sksubmod._utils.linalg import dense
from sksubmod._utils.messages import import_extra
from sksubmod._utils.types import Floats, Indices, Mask, Matrix
from sksubmod.estimators import SubmodularSelector
from sksubmod.estimators._fitted import Record

_pyplot = import_extra("matplotlib.pyplot", "plot")

__all__ = ["BalanceDisplay", "GroupCountsDisplay", "SelectionDisplay", "ValueCurveDisplay"]

_MAX_COLOURS = 10
_MAX_POINTS = 20_000
_MAX_LABEL_LENGTH = 40
_BESIDE = {"loc": "center left", "bbox_to_anchor": (1, 0.5), "frameon": False}

# The entries of a legend that are no group of the user's. They are drawn in grey.
_NO_GROUP = "(none)"
_OTHER_GROUPS = "(other)"
_NUMBER = re.compile(r"((?:(?<!\w)-)?(?:\d+(?:\.\d+)?|\binf\b))")


def _literal(label: str) -> str:
    """Return a short label that matplotlib neither takes for a formula ("$5-$10") nor hides."""
    text = clipped(label, _MAX_LABEL_LENGTH).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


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
        if ax is None:
            _, ax = _pyplot.subplots(layout="constrained")
        self.ax_ = ax
        self.figure_ = ax.figure
        return ax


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
        self.points = points
        self.indices = indices
        self.groups = groups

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
        is_picked = selector.get_support().astype(bool)
        table = Table(X)

        # X is the fitted table if it has those columns, and else an embedding of the user's.
        reading = Reading()
        same_names = table.names == column_names(selector.subset_)
        if same_names and table.width == selector.n_features_in_:
            reading = Record.of(selector).reading
        features = reading.matrix(table, quiet=True)
        check_length("X", features.shape[0], len(is_picked))

        if group_labels is None:
            group_labels = reading.labels(table)
        groups = None if group_labels is None else _legend_entries(group_labels, is_picked)
        return cls(_project(features), selector.indices_, groups).plot(ax)

    def plot(self, ax: Any = None) -> "SelectionDisplay":
        """Draw on `ax`, or on a new figure. Of the rows not picked, at most 20,000 are shown."""
        ax = self._open(ax)
        n = len(self.points)
        entries = ["rows"] * n if self.groups is None else self.groups
        palette = _palette(entries)

        def draw(rows: Indices, **style: Any) -> Any:
            colours = [palette[entries[row]] for row in rows]
            return ax.scatter(*self.points[rows].T, c=colours or None, **style)

        # In a random order, no group is drawn on top of all the others.
        shown = np.random.default_rng(0).permutation(n)[:_MAX_POINTS]
        draw(shown, s=8, alpha=0.3, linewidths=0)
        self.picks_ = draw(self.indices, s=70, edgecolors="black")

        keys = [ax.scatter([], [], color=colour, s=25) for colour in palette.values()]
        keys.append(ax.scatter([], [], color="white", edgecolors="black", s=70))
        ax.legend(keys, [*map(_literal, palette), "picked"], **_BESIDE)
        ax.set(xticks=[], yticks=[], title=f"{len(self.indices):,} picks of {n:,} rows")
        return self


def _project(X: Matrix) -> Floats:
    """Return two coordinates for each row: its first principal components, if X has more."""
    varies = dense(X.max(axis=0) - X.min(axis=0)).any()
    if min(X.shape) > 2 and varies:
        solver = "arpack" if sparse.issparse(X) else "auto"
        return PCA(2, svd_solver=solver, random_state=0).fit_transform(X)

    points = np.zeros((X.shape[0], 2))
    points[:, : X.shape[1]] = dense(X[:, :2])
    return points


def _legend_entries(group_labels: Any, is_picked: Mask) -> list[str]:
    """Return each row's groups as one name. Names beyond those with the most picks become one."""
    labels, membership = next(iter(read_labels(group_labels, "group_labels").columns.values()))
    check_length("group_labels", membership.shape[0], len(is_picked))

    names = [str(label) for label in labels]
    entries = []
    for groups in membership.tolil().rows:
        entries.append(" + ".join(names[group] for group in groups) if groups else _NO_GROUP)

    n_rows = Counter(entries)
    n_picks = Counter(entries[row] for row in np.flatnonzero(is_picked))
    fullest = sorted(n_rows, key=lambda entry: (-n_picks[entry], -n_rows[entry], entry))
    kept = set(fullest[:_MAX_COLOURS])
    return [entry if entry in kept else _OTHER_GROUPS for entry in entries]


def _palette(entries: Sequence[str]) -> dict[str, str]:
    """Return the colour of each entry, in the order of the legend."""
    distinct = set(entries)
    groups = sorted(distinct - {_NO_GROUP, _OTHER_GROUPS}, key=_natural_order)

    palette = {group: f"C{position}" for position, group in enumerate(groups)}
    return palette | {entry: "0.85" for entry in (_NO_GROUP, _OTHER_GROUPS) if entry in distinct}


def _natural_order(name: str) -> tuple[list[Any], str]:
    """Return a key that sorts the numbers in names by value, so "(5, 10]" precedes "(10, 20]"."""
    pieces: list[Any] = _NUMBER.split(name)
    pieces[1::2] = map(float, pieces[1::2])
    return pieces, name


class ValueCurveDisplay(_Display):
    """The objective's value against the number of picks. Where it flattens, more add little.

    Parameters
    ----------
    gains : ndarray of shape (n_picks,)
        Each pick's gain.
    upper_bound : float, default=None
        A bound on the value at the full size.
    full_size_only : bool, default=False
        Whether the objective was made for just this number of picks, as ``"mmd"`` is. The first
        picks are then no good subset by themselves. So the curve is dotted, and says so.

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

    def __init__(
        self, gains: Floats, upper_bound: float | None = None, *, full_size_only: bool = False
    ) -> None:
        self.gains = gains
        self.upper_bound = upper_bound
        self.full_size_only = full_size_only

    @classmethod
    def from_estimator(cls, estimator: Any, *, ax: Any = None, **style: Any) -> "ValueCurveDisplay":
        """Draw the curve of a fitted selector or wrapper on `ax`; `style` goes to ``ax.plot``."""
        selector = _fitted_selector(estimator)
        full_size_only = any(entry.exact_size for entry in entries_named_by(selector))
        display = cls(selector.gains_, selector.upper_bound_, full_size_only=full_size_only)
        return display.plot(ax, **style)

    def plot(self, ax: Any = None, **style: Any) -> "ValueCurveDisplay":
        """Draw on `ax`, or on a new figure."""
        ax = self._open(ax)
        values = np.append(0, np.cumsum(self.gains))
        n_picks = len(self.gains)
        (self.line_,) = ax.plot(np.arange(n_picks + 1), values, **style)

        if self.full_size_only:
            self.line_.set(linestyle=":", marker="o", markevery=[n_picks])
            ax.set_title(
                f"Only all {n_picks:,} picks are a miniature.\nFor another size, fit again.",
                fontsize="medium",
            )
        if self.upper_bound is not None:
            ax.axhline(self.upper_bound, color="0.4", linestyle="--", label="upper bound")

        has_labels = bool(ax.get_legend_handles_labels()[0])
        if has_labels:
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
        self.names = names
        self.counts = counts
        self.limits = limits

    @classmethod
    def from_estimator(
        cls, estimator: Any, *, max_groups: int = 25, ax: Any = None
    ) -> "GroupCountsDisplay":
        """Draw the groups of a fitted selector or wrapper on `ax`: at most the fullest few."""
        max_groups = check_count("max_groups", max_groups, 1)
        groups = [
            (group_name(family, column, label), count, limit)
            for family, usage in Record.of(_fitted_selector(estimator)).usage.items()
            for column, label, count, limit in usage
        ]
        if not groups:
            raise ValueError("There are no groups to draw. Fit with group_limits or class_limits.")

        fullest = np.argsort([-count for _, count, _ in groups], kind="stable")[:max_groups]
        shown = [groups[position] for position in sorted(fullest)]
        names, counts, limits = zip(*shown, strict=True)

        display = cls(names, counts, limits).plot(ax)
        if len(shown) < len(groups):
            display.ax_.set_title(f"The {len(shown)} fullest of {len(groups):,} groups")
        return display

    def plot(self, ax: Any = None) -> "GroupCountsDisplay":
        """Draw on `ax`, or on a new figure."""
        ax = self._open(ax)
        positions = np.arange(len(self.names))
        self.bars_ = ax.barh(positions, self.counts, height=0.7, label="picks")

        # An open end becomes NaN, which is not drawn.
        ranges = [limit if isinstance(limit, tuple) else (None, limit) for limit in self.limits]
        minimums, limits = np.array(ranges, dtype=float).T
        has_minimums = np.isfinite(minimums).any()
        if np.isfinite(limits).any() or not has_minimums:
            ax.vlines(limits, positions - 0.45, positions + 0.45, color="black", label="limit")
        if has_minimums:
            ax.scatter(minimums, positions, 40, "C1", marker=">", label="minimum", zorder=3)

        # A limit far beyond the picks would squash the bars, and one of 0 would hide in the axis.
        fullest = max(1, *self.counts)
        right = limits.max(initial=fullest, where=limits <= 4 * fullest)
        ax.set_xlim(-0.03 * right, 1.05 * right)

        ax.set_yticks(positions, [_literal(name) for name in self.names])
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
        self.names = names
        self.differences = differences
        self.ranges = ranges

    @classmethod
    def from_estimator(
        cls, estimator: Any, X: Any, *, max_columns: int = 25, ax: Any = None, **params: Any
    ) -> "BalanceDisplay":
        """Draw the worst few columns of a fitted selector or wrapper on `ax`, as in its report.

        `params`, such as `sample_weight`, go to :meth:`~sksubmod.SubmodularSelector.report`.
        """
        max_columns = check_count("max_columns", max_columns, 1)
        report = _fitted_selector(estimator).report(X, **params)
        columns = [
            (name, entry)
            for name, entry in report.columns.items()
            if not np.isnan(entry.get("difference", np.nan))
        ]
        if not columns:
            raise ValueError(
                "There are no columns to draw, as the kernel is precomputed or no column varies. "
                "Print report(X) instead."
            )

        shown = columns[:max_columns]
        names = tuple(clipped(name, _MAX_LABEL_LENGTH) for name, _ in shown)
        differences = np.array([entry["difference"] for _, entry in shown])
        ranges = np.array([(entry["random_low"], entry["random_high"]) for _, entry in shown])

        display = cls(names, differences, ranges).plot(ax)
        if len(shown) < len(columns):
            display.ax_.set_title(f"The {len(shown)} worst of {len(columns):,} columns")
        return display

    def plot(self, ax: Any = None) -> "BalanceDisplay":
        """Draw on `ax`, or on a new figure."""
        ax = self._open(ax)
        positions = np.arange(len(self.names))

        low, high = np.asarray(self.ranges).T
        ax.barh(positions, high - low, 0.6, low, color="0.8", label="95% of\nrandom subsets")
        self.points_ = ax.scatter(self.differences, positions, 30, zorder=3, label="picks")
        self.points_.set_clip_on(False)  # a difference of 0 lies on the axis

        ax.set_yticks(positions, [_literal(name) for name in self.names])
        ax.set(xlabel="Difference from the whole", ylim=(len(positions) - 0.4, -0.6))
        ax.set_xlim(0, 1.05 * max(high.max(), np.max(self.differences)) or 1)
        ax.legend(**_BESIDE)
        return self
