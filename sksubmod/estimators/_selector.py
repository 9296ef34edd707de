"""The main estimator."""

from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any, ClassVar

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from sksubmod._engine.fit import fit_table
from sksubmod._engine.limits import resolve_size
from sksubmod._engine.new_rows import require_output_memory
from sksubmod._engine.objective_spec import entries_named_by
from sksubmod._engine.objective_table import OBJECTIVES
from sksubmod._engine.pool import add_batch, pick_from
from sksubmod._engine.settings import Settings
from sksubmod._engine.short_subsets import why_none
from sksubmod._input.alignment import check_alignment
from sksubmod._input.arguments import check_numbers, check_weights, require_weight
from sksubmod._input.containers import as_library, n_rows
from sksubmod._input.keywords import PER_ROW, ROUTED, refuse_groups
from sksubmod._input.table import Table
from sksubmod._report.report import Report, selection_report
from sksubmod._utils.linalg import stack_rows
from sksubmod._utils.messages import warn
from sksubmod._utils.sklearn import (
    HasMethods,
    Interval,
    RealNotInt,
    StrOptions,
    check_feature_names_in,
    fit_context,
    output_config,
    validate_parameter_constraints,
)
from sksubmod._utils.types import Floats, Indices, Mask, Matrix
from sksubmod.algorithms._search import ALGORITHMS
from sksubmod.estimators._fitted import (
    Record,
    forget_fit,
    migrated,
    picks_of,
    plain_pool,
    store,
    stored_pool,
)
from sksubmod.estimators._reporting import checked_selection
from sksubmod.estimators._signatures import takes_weights_if
from sksubmod.estimators._streamable import streamable
from sksubmod.kernels._similarity import KERNELS, kernel_facts, read_table

_COUNT = Interval(Integral, 1, None, closed="left")
_AUTO = StrOptions({"auto"})


class SubmodularSelector(TransformerMixin, BaseEstimator):
    """Pick a small, varied, representative subset of rows, under limits per group.

    The parameters say, in this order, what is good (from `n_select`), what is alike (from
    `kernel`), the limits (from `group_by`), the speed (from `approximate`) and which of the paper's
    algorithms runs (from `algorithm`). Most jobs need only `n_select`, and perhaps `objective`,
    `kernel` or a limit. After a fit, :meth:`report` shows whether the picks beat random rows.

    Parameters
    ----------
    n_select : int, float, tuple or None, default=10
        At most this many rows. A float in (0, 1] is a share of the rows. ``(least, most)`` is a
        range, so ``(30, 30)`` is exactly 30. With ``None`` the other limits decide.
    objective : str, dict or callable, default="auto"
        What makes a subset good: ``"facility_location"`` (every row has a pick near it),
        ``"mmd"`` (the picks are distributed like the data), ``"max_min"`` (the picks are far
        apart), ``"graph_cut"``, ``"saturated_coverage"``, ``"log_det"``, ``"feature_based"``,
        ``"set_cover"`` or ``"linear"``. ``"auto"`` is graph cut if `lam` is set, ``"max_min"`` if
        `diversity` is, and otherwise facility location. A callable ``objective(X, kernel)``
        returns your own :class:`~sksubmod.objectives.Objective`. A dict ``{objective: weight}`` is
        a weighted sum.
    diversity : float from 0 to 1, default=None
        Weighs variety against the `relevance` that `fit` gets, in any units. 0 gives the top
        scores in order, and under 1 the best-scored row comes first. It implies `fill` and
        plain greedy, whatever `algorithm` says.
    lam : float, "balanced" or None, default=None
        Graph cut's λ ≥ 0, the penalty on similar picks. Setting it turns ``objective="auto"`` into
        graph cut. ``"balanced"`` is n / (2 · n_select). If you name ``"graph_cut"`` and leave this
        unset, λ is 1. Other objectives ignore it.
    objective_params : dict, default=None
        ``alpha`` for saturated coverage; ``concave`` and ``weights`` for feature based;
        ``weights`` for set cover; or the keywords of your callable.
    fill : bool, default=False
        Go on picking when no row has a positive gain, until the limits allow no more.
    refine : bool, default=False
        Improve the picks by local search.
    kernel : str or callable, default="auto"
        The similarity of two rows: ``"rbf"``, ``"mixed"`` (for a raw table, with text, dates and
        gaps), ``"cosine"``, ``"jaccard"``, ``"linear"``, ``"precomputed"``, ``"laplacian"``,
        ``"chi2"``, ``"poly"``, ``"sigmoid"``, or a thread-safe ``kernel(A, B)`` that returns the
        block. Similarities must not be negative. ``"auto"`` is ``"rbf"`` for numbers, ``"mixed"``
        for a table with text, dates or gaps, and ``"cosine"`` for a bare list of texts.
    column_kinds : dict, default=None
        ``{column: kind}`` by name or position, where the types do not say what a column is. A kind
        is ``"label"``, ``"number"``, ``"time"``, ``"vector"``, ``"text"`` (compared by its
        wording), a list of the labels in their order, or a callable that returns a vector for each
        of a list of cells. ``{("lat", "lon"): "place"}`` is a place on the globe. Naming any
        implies ``"mixed"``; under ``"cosine"``, only texts and vectors can be compared.
    column_weights : dict, default=None
        Under ``"mixed"``, ``{column: weight}`` by name or position. A weight of 2 counts a column
        as if it stood twice, and 0 leaves it out of the comparison. The others have 1.
    within : {"classes", "groups"}, default=None
        Compare a row only with the rows of its own class or group, so that a pick stands only for
        those, and `min_distance` bars only those. Several columns of labels are crossed.
        ``"mmd"`` then gives each its share of the picks, unless limits say otherwise.
    gamma : float or "scale", default="scale"
        The kernel's γ. ``"scale"`` does not depend on the data's units; for ``"rbf"`` it is
        2 / Σ(column variances).
    group_by : str, int or list of them, default=None
        The columns of X, by name or position, that hold the group labels. They are then not
        features. It takes the place of `group_labels`.
    group_limits : str, int, float, tuple or dict, default=None
        The picks per group. ``"stratified"`` picks exactly `n_select` rows in the groups' shares,
        and ``"equal"`` as evenly as their sizes allow. A number is the most, and a tuple is
        ``(least, most)`` with ``None`` for an open end; a float under 1 is a share of `n_select`.
        Give one for all groups, or ``{label: limit}``, or for several columns
        ``{column: limit | {label: limit}}``. Groups not named are unlimited. ``{label: share}``, as
        in ``{"F": 0.51, "M": 0.49}``, is met as nearly as whole rows allow. ``"balanced"``
        (⌈n_select / groups⌉) and ``"proportional"`` (⌈n_select × share⌉) are upper limits only.
    class_limits : str, int, float, tuple or dict, default=None
        The same, over the classes of `y`.
    budget : float, sequence of float or dict, default=None
        The most that the picks' `costs` may add up to, one number per column of `costs`.
    min_distance : float or dict, default=None
        No pick is closer than this to another, or to a preselected row, by the distance of
        :meth:`score`. With ``n_select=None``, rows are picked until each is that close to a pick.
        ``{"price": 10}``, ``{"day": timedelta(days=7)}`` or ``{("lat", "lon"): 5}`` measures in one
        column's own units, or in kilometres. The other columns then say what is alike, unless
        `column_kinds` or `column_weights` names this one too. A row with a gap there is never too
        close.
    output : {"similarity", "rows"}, default="similarity"
        What :meth:`transform` returns.
    approximate : bool or "auto", default="auto"
        Whether to search a shortlist or a graph of near rows in place of all pairs, which is far
        quicker and proves nothing. ``"auto"`` does so above 60,000 rows, unless an exact fit is
        linear in n or you have set `n_reference`.
    n_reference : int, "auto" or None, default="auto"
        `approximate` cuts the rows that are tried as picks, and this cuts the rows that they are
        measured on, to a sample of this size. ``None`` is all of them. ``"auto"`` samples where
        ``approximate="auto"`` takes a shortcut: 40 rows per pick, from 10,000 to 60,000, and more
        for a shortlist.
    n_neighbors : int, default=None
        A row can be stood for only by itself and this many rows most like it.
    verbose : int, default=0
        If not 0, show the route that the fit takes, and progress bars.
    algorithm : str, default="repeated_greedy"
        ``"repeated_greedy"``, ``"sample_greedy"``, ``"simultaneous_greedys"``, ``"greedy"`` or
        ``"fantom"``.
    n_rounds : int or "auto", default="auto"
        RepeatedGreedy's rounds. ``"auto"`` is max(2, ⌈√k⌉), and 1 for a monotone objective.
    n_restarts : int, default=4
        SampleGreedy's runs, of which the best is kept.
    sample_prob : float or "auto", default="auto"
        SampleGreedy's chance of each row. ``"auto"`` is 1 / (k + 1), and 1 / k for a linear
        objective.
    n_jobs : int, default=None
        SampleGreedy's restarts at a time, or under `within` the classes or groups.
        Kernel work uses as many threads as BLAS is allowed. No result depends on either.
    random_state : int, RandomState or None, default=None
        Seeds SampleGreedy and the reference sample. With ``None`` the reference sample is still
        the same each time.
    certify : bool, default=False
        Prove a bound on the best possible value, `upper_bound_`.

    Attributes
    ----------
    indices_ : ndarray of shape (n_picks,)
        The picked row numbers, in the order picked.
    subset_ : array, sparse matrix or DataFrame of shape (n_picks, n_features)
        The picked rows.
    gains_ : ndarray of shape (n_picks,)
        Each pick's gain on top of those before it.
    objective_value_ : float
        The value of the picks, f(S).
    stop_reason_ : {"n_select", "limits", "no_gain", "exhausted"}
        Why no more rows were picked.
    group_counts_, class_counts_ : dict
        Picks per group and per class, keyed as the limits are; empty without labels or
        `class_limits`.
    duplicate_of_, duplicate_distance_ : ndarray of shape (n,)
        Only with `min_distance` and no `n_select`. For each row, the number of a pick or
        preselected row that bars it, and how far that is; or -1 and NaN.
    k_ : int
        The most limited groups that one row belongs to, at least 1.
    approximation_ : {"shortlist", "neighbors", "buckets", "hashing", "reference_sample"} or None
        The shortcut that was taken; ``None`` if the fit is exact. ``"hashing"`` takes
        ``approximate=True``, and leaves about 1 in 100 of the pairs just under `min_distance`.
    approximation_ratio_ : float or None
        The proven r in f(S) ≥ OPT / r, in expectation when sampling; ``None`` if there is none.
    upper_bound_ : float or None
        With ``certify=True``, no allowed set of this data has a greater value.
    n_oracle_calls_, n_independence_calls_ : int
        What the search asked of the objective and of the limits. `certify` is not counted.
    runs_ : list of Run
        One :class:`~sksubmod.algorithms.Run` per round, restart or later stage.
    objective_, kernel_, lam_, gamma_, n_reference_
        What the automatic settings came to. `lam_` and `gamma_` are ``None`` where they play no
        part, and `n_reference_` is the number of rows when sums are exact.
    n_features_in_ : int
        The number of columns seen in `fit`.
    feature_names_in_ : ndarray of str
        Their names, if X had any.

    Examples
    --------
    >>> from sklearn.datasets import load_wine
    >>> from sksubmod import SubmodularSelector
    >>> X, cultivar = load_wine(return_X_y=True)
    >>> selector = SubmodularSelector(6, group_limits=2).fit(X, group_labels=cultivar)
    >>> selector.group_counts_
    {0: 2, 1: 2, 2: 2}
    >>> selector.transform(X).shape
    (178, 6)
    """

    _parameter_constraints: ClassVar[dict[str, list[Any]]] = {
        "n_select": [_COUNT, Interval(RealNotInt, 0, 1, closed="right"), tuple, None],
        "objective": [StrOptions({"auto", *OBJECTIVES}), Mapping, callable],
        "lam": [Interval(Real, 0, None, closed="left"), StrOptions({"balanced"}), None],
        "objective_params": [Mapping, None],
        "diversity": [Interval(Real, 0, 1, closed="both"), None],
        "within": [StrOptions({"classes", "groups"}), None],
        "kernel": [StrOptions({"auto", *KERNELS}), callable],
        "column_kinds": [HasMethods("items"), None],
        "column_weights": [HasMethods("items"), None],
        "gamma": [Interval(Real, 0, None, closed="neither"), StrOptions({"scale"})],
        "n_neighbors": [_COUNT, None],
        "n_reference": [_COUNT, _AUTO, None],
        "approximate": ["boolean", _AUTO],
        "min_distance": [Interval(Real, 0, None, closed="left"), Mapping, None],
        "group_by": [str, Integral, "array-like", None],
        # The limits are checked beside the labels and the costs.
        "group_limits": [object],
        "class_limits": [object],
        "budget": [object],
        "algorithm": [StrOptions(set(ALGORITHMS))],
        "n_rounds": [_COUNT, _AUTO],
        "n_restarts": [_COUNT],
        "sample_prob": [Interval(Real, 0, 1, closed="right"), _AUTO],
        "fill": ["boolean"],
        "refine": ["boolean"],
        "certify": ["boolean"],
        "output": [StrOptions({"similarity", "rows"})],
        "n_jobs": [Integral, None],
        "random_state": ["random_state"],
        "verbose": ["verbose"],
    }
    # Weights in a routed Pipeline are meant for its model, unless the user says otherwise.
    __metadata_request__fit: ClassVar = {**ROUTED, "sample_weight": False}
    __metadata_request__partial_fit: ClassVar = {**ROUTED, "sample_weight": False}

    def __init__(
        self,
        n_select: Any = 10,
        *,
        objective: Any = "auto",
        lam: float | str | None = None,
        objective_params: Mapping[str, Any] | None = None,
        diversity: float | None = None,
        within: str | None = None,
        kernel: Any = "auto",
        column_kinds: Mapping[Any, Any] | None = None,
        column_weights: Mapping[Any, float] | None = None,
        gamma: float | str = "scale",
        n_neighbors: int | None = None,
        n_reference: int | str | None = "auto",
        approximate: bool | str = "auto",
        group_by: Any = None,
        group_limits: Any = None,
        class_limits: Any = None,
        budget: Any = None,
        min_distance: float | Mapping[Any, Any] | None = None,
        algorithm: str = "repeated_greedy",
        n_rounds: int | str = "auto",
        n_restarts: int = 4,
        sample_prob: float | str = "auto",
        fill: bool = False,
        refine: bool = False,
        certify: bool = False,
        output: str = "similarity",
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self.n_select = n_select
        self.objective = objective
        self.lam = lam
        self.objective_params = objective_params
        self.diversity = diversity
        self.within = within
        self.kernel = kernel
        self.column_kinds = column_kinds
        self.column_weights = column_weights
        self.gamma = gamma
        self.n_neighbors = n_neighbors
        self.n_reference = n_reference
        self.approximate = approximate
        self.group_by = group_by
        self.group_limits = group_limits
        self.class_limits = class_limits
        self.budget = budget
        self.min_distance = min_distance
        self.algorithm = algorithm
        self.n_rounds = n_rounds
        self.n_restarts = n_restarts
        self.sample_prob = sample_prob
        self.fill = fill
        self.refine = refine
        self.certify = certify
        self.output = output
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    @takes_weights_if(lambda self: any(entry.sums_over_rows for entry in entries_named_by(self)))
    @refuse_groups
    @fit_context(prefer_skip_nested_validation=True)
    def fit(
        self,
        X: Any,
        y: Any = None,
        *,
        group_labels: Any = None,
        relevance: Any = None,
        costs: Any = None,
        candidates: Any = None,
        preselected: Any = None,
        required: Any = None,
        sample_weight: Any = None,
    ) -> "SubmodularSelector":
        """Pick the rows. Each keyword has one entry per row, matched by position.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n, n_features), or (n, n) if precomputed
            The data, or a list of n texts. In a precomputed kernel, entry (i, j) is how well row i
            stands for row j.
        y : array-like of shape (n,), default=None
            The classes, for `class_limits` and ``within="classes"``; otherwise ignored.
        group_labels : array-like, sparse matrix or DataFrame, default=None
            The groups, for `group_limits`: one label per row; a set or list of labels per row; a
            table of 0 and 1 with one group per column; or several columns of labels. A missing
            label is no group.
        relevance : array-like of shape (n,), default=None
            Adds each picked row's number to the objective.
        costs : array-like of shape (n,) or (n, n_budgets), default=None
            What each row takes of the `budget`.
        candidates : array-like of bool of shape (n,), default=None
            Only these rows can be picked. Every row is still represented.
        preselected : array-like of bool of shape (n,), default=None
            Rows that you have already. Gains are taken on top of them; they are not returned and
            use up no limit.
        required : array-like of bool of shape (n,), default=None
            Rows that are in the subset. They come first in `indices_`, and count towards
            `n_select`, every limit and the budget.
        sample_weight : array-like of shape (n,), default=None
            How much each row counts as a row to be stood for. A row of weight 0 is left out, and
            can be picked only if `candidates` says so.

        Returns
        -------
        self
        """
        given = {name: value for name, value in locals().items() if name in PER_ROW}
        forget_fit(self)
        check_alignment({"X": X, **given})
        settings = Settings.of(self)
        table = read_table(X, self.kernel, self.group_by)
        validate_data(self, table.data, skip_check_array=True)
        with settings.running():
            fit = fit_table(settings, table, given)
        store(self, fit, table.take(fit.result.indices))
        return self

    @streamable
    @refuse_groups
    def partial_fit(self, X: Any, y: Any = None, **keywords: Any) -> "SubmodularSelector":
        """Take one more batch of rows, and pick again from all the rows seen so far.

        Memory does not grow with the number of batches: the selector keeps a sample of
        `n_reference` rows, the picks, and any preselected rows. `indices_` count from the first
        row ever seen. A batch that is refused changes nothing.

        `n_select` must be a whole number or ``(None, most)``. Minimums, the rules that go by
        shares, `within`, `certify`, `n_neighbors`, ``n_reference=None`` and a precomputed kernel
        need all the rows at once, and are refused.

        Parameters
        ----------
        X, y, **keywords
            As for :meth:`fit`, for the rows of this batch.

        Returns
        -------
        self
        """
        self._validate_params()
        check_alignment({"X": X, "y": y, **keywords})
        settings = Settings.of(self)
        table = Table(X)
        pool = stored_pool(self)
        earlier = Record.of(self).reading if pool else None
        if hasattr(self, "indices_"):
            validate_data(self, table.data, reset=False, skip_check_array=True)
        with settings.running():
            grown, choice = add_batch(settings, pool, earlier, table, {"y": y, **keywords})
            fit, subset, kept = pick_from(settings, choice, grown, earlier)
        if pool is None:
            if hasattr(self, "indices_"):
                warn("fit keeps no rows to go on from, so partial_fit starts anew. Use only it.")
            validate_data(self, table.data, skip_check_array=True)
        store(self, fit, subset[:, 0] if table.is_texts else subset)
        self._pool_ = plain_pool(kept)
        return self

    def fit_transform(self, X: Any, y: Any = None, **fit_params: Any) -> Any:
        """Pick the rows, then :meth:`transform` X.

        Parameters
        ----------
        X, y, **fit_params
            As for :meth:`fit`.

        Returns
        -------
        array, sparse matrix or DataFrame
        """
        self._validate_params()

        # Refuse an output that is too large before the fit, and not after it.
        if self.output == "similarity" and self.n_select is not None:
            n = n_rows(X)
            itemsize = 8 if getattr(X, "dtype", None) == np.float64 else 4
            _, max_picks = resolve_size(self.n_select, n)
            require_output_memory(n, min(n, max_picks or n), itemsize)
        return self.fit(X, y, **fit_params).transform(X)

    def transform(self, X: Any) -> Any:
        """Return each row's similarity to each pick or, with ``output="rows"``, the picked rows.

        A step of a Pipeline cannot drop rows, because `y` would not follow. So by default the
        rows stay and the picks become the columns, as in ``KMeans`` and ``Nystroem``.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (m, n_features), or (m, n) if precomputed
            Any rows; with ``output="rows"``, the fitted data.

        Returns
        -------
        array, sparse matrix or DataFrame
            Of shape (m, n_picks) or, with ``output="rows"``, (n_picks, n_features).
        """
        data, table = self._read(X)
        if self.output == "rows":
            self._require_fitted_rows(data)
            return as_library(table.take(self.indices_), output_config("transform", self)["dense"])
        return picks_of(self, data).similarities(data)

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Return minus the mean distance from each row to its nearest pick; higher is better.

        The distance is Euclidean: under ``"mixed"``, between the encoded rows. Under ``"cosine"``
        and ``"jaccard"`` it is 1 − cosine and 1 − Jaccard. For a precomputed kernel the
        score is the mean best similarity. It depends on `lam` and `gamma` only through the picks,
        so a search over them is fair. Preselected rows play no part.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (m, n_features), or (m, n) if precomputed
            Any rows.
        y : None
            Ignored.
        sample_weight : array-like of shape (m,), default=None
            The rows' weights in the mean.

        Returns
        -------
        float
            Minus infinity if nothing was picked.
        """
        data, table = self._read(X)
        if not len(self.indices_):
            return -np.inf
        if sample_weight is not None:
            sample_weight = check_numbers("sample_weight", sample_weight, data.shape[0])
        return float(np.average(picks_of(self, data, table).scores(data), weights=sample_weight))

    def predict(self, X: Any) -> Indices:
        """Return the position of each row's nearest pick, as ``KMeans`` does for its centres.

        Distances are those of :meth:`score`. Under a precomputed or callable kernel, the nearest
        pick is the most similar one. With ``within="groups"`` and `group_by`, it is one of the
        row's own group; other labels are not known here.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (m, n_features), or (m, n) if precomputed
            Any rows.

        Returns
        -------
        ndarray of shape (m,)
            Positions in `indices_` and `subset_`.
        """
        data, table = self._read(X, needs_picks=True)
        return picks_of(self, data, table).nearest(data)

    def get_weights(self, X: Any, sample_weight: Any = None) -> Floats:
        """Return how many rows of X each pick stands for. Equal picks share their rows.

        A row counts for the pick that :meth:`predict` gives.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (m, n_features), or (m, n) if precomputed
            Any rows; most often the fitted data.
        sample_weight : array-like of shape (m,), default=None
            How much each row counts.

        Returns
        -------
        ndarray of shape (n_picks,)
            In the order of `indices_`. It adds up to m, or to the sum of `sample_weight`.
        """
        data, table = self._read(X, needs_picks=True)
        if sample_weight is not None:
            sample_weight = check_weights("sample_weight", sample_weight, data.shape[0])
        require_weight(sample_weight)
        return picks_of(self, data, table).weights(data, sample_weight)

    def report(
        self,
        X: Any,
        y: Any = None,
        *,
        group_labels: Any = None,
        sample_weight: Any = None,
        candidates: Any = None,
        preselected: Any = None,
        others: Any = None,
    ) -> Report:
        """Show whether the picks are any good, beside seeded random subsets of the same size.

        They are judged by what they were for. Picks that were to be far apart, as under
        ``"max_min"`` or `diversity`, are judged on that alone.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n, n_features), or (n, n) if precomputed
            The fitted data, or a sample of it.
        y, group_labels : as in :meth:`fit`, default=None
            With these, or with `group_by`, picks under quotas are set beside random rows under
            the same quotas.
        sample_weight, candidates, preselected : as in :meth:`fit`, default=None
            With these, the picks are judged against the weighted table, random rows are drawn
            from the candidates, and every subset is measured together with the preselected rows.
        others : dict, default=None
            ``{name: row numbers}`` of other subsets to set beside the picks.

        Returns
        -------
        report
            It prints as text, and shows as a page in a notebook. `headline` says what was gained
            over random rows. `verdict` is a list with a sentence for each fault: too few picks, or
            a way in which random rows would do better. `measures`, `columns` and `limits` are
            dicts that ``pd.DataFrame`` takes. It also has `fit`, `worst_served` and `notes`. If
            the fit's keywords make random rows no fair match, losses to them are no fault,
            ``fit["judged"]`` is false, and a note says why.
        """
        given = {
            "y": y,
            "group_labels": group_labels,
            "sample_weight": sample_weight,
            "candidates": candidates,
            "preselected": preselected,
        }
        check_alignment({"X": X, **given})
        _, table = self._check(X, needs_picks=True)
        return selection_report(checked_selection(self, table, given), others)

    def get_support(self, indices: bool = False) -> Mask | Indices:
        """Return a mask of the picked rows or, with ``indices=True``, their sorted numbers."""
        check_is_fitted(self)
        mask = np.zeros(Record.of(self).n_rows, dtype=bool)
        mask[self.indices_] = True
        return np.flatnonzero(mask) if indices else mask

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Return ``submodularselector0``, ``…1`` or, with ``output="rows"``, the input's names."""
        check_is_fitted(self)
        names = check_feature_names_in(self, input_features)
        if self.output == "rows":
            return names
        prefix = type(self).__name__.lower()
        return np.array([f"{prefix}{i}" for i in range(len(self.indices_))], dtype=object)

    def _validate_params(self) -> None:
        """Check the parameters that are not at their defaults.

        The defaults are valid, and checking them would take a tenth of a short re-ranking.
        """
        defaults = SubmodularSelector.__init__.__kwdefaults__ or {}
        given = {
            name: value
            for name, value in vars(self).items()
            if name not in defaults or value is not defaults[name]
        }
        validate_parameter_constraints(self._parameter_constraints, given, type(self).__name__)

    def _read(self, X: Any, *, needs_picks: bool = False) -> tuple[Matrix, Table]:
        """Return the features of new rows, and those rows as a table."""
        data, table = self._check(X, needs_picks=needs_picks)
        if data is None:
            data = Record.of(self).reading.matrix(table)
        return data, table

    def _check(self, X: Any, *, needs_picks: bool) -> tuple[Matrix | None, Table]:
        """Return X as a matrix, or None if it needs encoding, and X as a table."""
        check_is_fitted(self)
        table = Table(X)

        # A plain matrix is read first, so that a bad cell is named before a wrong width is.
        data = table.numbers() if Record.of(self).reading.is_plain else None
        validate_data(self, table.data, reset=False, skip_check_array=True)
        if needs_picks and not len(self.indices_):
            raise ValueError(f"No row was picked, so none is nearest. {why_none(self)}")
        return data, table

    def _require_fitted_rows(self, data: Matrix) -> None:
        """Refuse data with another number of rows, and warn if its picked rows have changed."""
        record = Record.of(self)
        wrappers = (
            "To train on the picked rows use SubsetEstimator, or SubmodularSampler in "
            "imbalanced-learn's Pipeline."
        )
        if data.shape[0] != record.n_rows:
            raise ValueError(
                f"output='rows' returns rows of the fitted data, which had {record.n_rows} rows, "
                f"but X has {data.shape[0]}. {wrappers}"
            )
        if not len(self.indices_):
            return

        # Stacking the picks under no rows of X makes them dense or sparse, as X is.
        given = data[self.indices_]
        picks = record.reading.matrix(Table(self.subset_), quiet=True)
        picks = stack_rows([given[:0], picks]).astype(given.dtype)
        if (given != picks).sum():
            warn(
                f"X is not the fitted data, so these are not the rows that were picked. {wrappers}"
            )

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(migrated(state))

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "indices_")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        kernel = kernel_facts(self.kernel)
        is_told = self.column_kinds is not None or self.column_weights is not None
        reads_columns = kernel.reads == "mixed" or (self.kernel == "auto" and is_told)
        needs_counts = any(entry.reads == "features" for entry in entries_named_by(self))

        tags.input_tags.sparse = kernel.takes_sparse and not reads_columns
        tags.input_tags.allow_nan = reads_columns
        tags.input_tags.string = reads_columns
        tags.input_tags.pairwise = not kernel.has_features
        tags.input_tags.positive_only = kernel.non_negative_input or needs_counts
        tags.target_tags.required = self.class_limits is not None or self.within == "classes"
        tags.transformer_tags.preserves_dtype = ["float64"]
        if not reads_columns:
            tags.transformer_tags.preserves_dtype.append("float32")
        return tags
