"""Estimators that earlier releases pickled go on working."""

import inspect
import json
import pickle
from collections import Counter
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
import sklearn
from sklearn import config_context
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.utils import _metadata_requests
from sklearn.utils.fixes import parse_version

import sksubmod
from sksubmod.plot import GroupCountsDisplay
from tests.stored import cases, columns

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")

STORED = Path(__file__).parent / "stored"
PICKLES = sorted(STORED.glob("format_*/*.pkl"))
PATHS = {path.stem: path for path in PICKLES}
EXPECTED = {name: json.loads(path.with_suffix(".json").read_text()) for name, path in PATHS.items()}
# A new fit may take fewer calls than the stored one did.
EFFORT = ("n_oracle_calls_", "n_independence_calls_", "runs_")
# How tight a bound is depends on which of its equal solutions SciPy's solver returns.
UNPROMISED = (*EFFORT, "upper_bound_")
BUDGETED = ("float32_budget", "stream_budget")
STREAMS = tuple(filter(cases.is_stream, EXPECTED))
# A shortcut may change, so a new fit need not find the same picks.
SHORTCUTS = tuple(filter(cases.is_large, EXPECTED))
# These hold dates and money as text, which they read as plain labels. A new fit need not.
TEXT_AS_LABELS = ("mixed_text", "stream_text")


def each(names):
    lenient = pytest.mark.filterwarnings("ignore")
    params = [
        pytest.param(
            name,
            id=f"{PATHS[name].parent.name}-{name}",
            marks=[lenient] if name in TEXT_AS_LABELS else [],
        )
        for name in names
    ]
    return pytest.mark.parametrize("name", params)


every_pickle = each(EXPECTED)


def load(name):
    return pickle.loads(PATHS[name].read_bytes())


def load_column(name):
    """Return the selectors that were fitted on one kind of column, and what they answered."""
    path = STORED / "format_3" / "columns" / name
    selectors = pickle.loads(path.with_suffix(".pkl").read_bytes())
    return selectors, json.loads(path.with_suffix(".json").read_text())


def without_default_kernel(text):
    """A stored selector keeps kernel="rbf", which a repr shows if the default is another."""
    for shown in (", kernel='rbf'", "kernel='rbf', ", "kernel='rbf'"):
        text = text.replace(shown, "")
    return text


def assert_same_repr(estimator, name):
    assert without_default_kernel(cases.text(estimator)) == EXPECTED[name]["repr"]


def assert_as_stored(found, name, part, but=()):
    rounding = 1e-5 if "float32" in name else 1e-9
    assert_same_values(found, EXPECTED[name][part], but, rounding)


def assert_same_values(found, stored, but=(), rounding=1e-9):
    for key, expected in stored.items():
        if key in but:
            continue
        if np.asarray(expected).dtype.kind == "f":
            np.testing.assert_allclose(found[key], expected, rounding, rounding, err_msg=key)
        elif key == "runs_":
            pairs = zip(found[key], expected, strict=True)
            assert all(old.items() <= run.items() for run, old in pairs)
        else:
            assert found[key] == expected, key


def assert_as_good_and_within_limits(selector, name, part):
    """Under a budget, a search may find a better set than the stored one."""
    X, _, keywords = cases.inputs(name)
    picks, stored = selector.indices_, EXPECTED[name][part]
    assert selector.objective_value_ >= stored["objective_value_"] * (1 - 1e-9)
    # Values compare only under the same kernel.
    assert selector.gamma_ == pytest.approx(stored["gamma_"])
    assert len(set(picks)) == len(picks) <= selector.n_select
    assert keywords["costs"][picks].sum() <= selector.budget
    assert max(Counter(keywords["group_labels"][picks]).values()) <= selector.group_limits
    np.testing.assert_array_equal(selector.subset_, X[picks])


def test_no_case_hides_another_of_the_same_name():
    assert len(PATHS) == len(PICKLES)
    assert {path.parent.name for path in PICKLES} == {"format_1", "format_2", "format_3"}


def test_all_four_estimators_are_stored():
    assert {type(load(name)) for name in EXPECTED} == {
        sksubmod.SubmodularFeatureSelector,
        sksubmod.SubmodularSampler,
        sksubmod.SubmodularSelector,
        sksubmod.SubsetEstimator,
    }


@every_pickle
def test_fitted_attributes_are_as_stored(name):
    assert_as_stored(cases.attributes(load(name)), name, "attributes")


@every_pickle
def test_repr_is_the_same_text(name):
    estimator = load(name)
    assert_same_repr(estimator, name)
    assert_same_repr(clone(estimator), name)


@every_pickle
def test_get_params_gives_the_stored_values(name):
    params = load(name).get_params()
    params = {key: without_default_kernel(cases.text(value)) for key, value in params.items()}
    assert_as_stored(params, name, "params")


@every_pickle
def test_parameters_that_the_pickle_lacks_show_their_defaults(name):
    estimator, stored = load(name), EXPECTED[name]["params"]
    parts = [("", estimator)]
    if hasattr(estimator, "selector"):
        parts += [("selector__", estimator.selector), ("selector__", estimator.selector_)]
    for prefix, part in parts:
        parameters, shown = inspect.signature(type(part)).parameters, part.get_params(deep=False)
        assert shown.keys() == parameters.keys()
        new = {key: p.default for key, p in parameters.items() if prefix + key not in stored}
        assert {key: shown[key] for key in new} == new
        assert {key: getattr(part, key) for key in new} == new


@every_pickle
@pytest.mark.filterwarnings("ignore:The picked rows hold no example")
def test_set_params_takes_every_parameter_and_steers_the_next_fit(name):
    estimator = load(name)
    estimator.set_params(**estimator.get_params())
    assert_same_repr(estimator, name)
    prefix = "selector__" if hasattr(estimator, "selector") else ""
    n_select = 3 if "required" in name or "within" in name else 1
    estimator.set_params(**{f"{prefix}n_select": n_select, f"{prefix}fill": True})
    if name in ("quota_range", "shares", "share_range"):  # their minimums need more than one row
        estimator.set_params(group_limits=1)
    assert len(cases.selector_of(cases.fit(estimator, name)).indices_) == n_select


@every_pickle
def test_methods_answer_as_before_without_a_new_fit(name):
    assert_as_stored(cases.outputs(load(name), name), name, "outputs")


@each(
    name
    for name in EXPECTED
    if name not in (*TEXT_AS_LABELS, "mmd", *BUDGETED, *SHORTCUTS, *STREAMS)
)
@pytest.mark.parametrize("cloned", [False, True], ids=["itself", "clone"])
def test_a_new_fit_picks_and_answers_as_before(name, cloned):
    estimator = cases.fit(clone(load(name)) if cloned else load(name), name)
    # Format 1 judged the reason for stopping from one run's rows.
    but = (*UNPROMISED, "stop_reason_") if PATHS[name].parent.name == "format_1" else UNPROMISED
    assert_as_stored(cases.attributes(estimator), name, "attributes", but)
    assert_as_stored(cases.outputs(estimator, name), name, "outputs")
    selector = cases.selector_of(estimator)
    assert not selector.certify or selector.upper_bound_ >= selector.objective_value_


def test_a_new_fit_of_mmd_picks_as_many_rows_under_the_same_kernel():
    selector, stored = cases.fit(load("mmd"), "mmd"), EXPECTED["mmd"]["attributes"]
    assert len(set(selector.indices_)) == len(stored["indices_"])
    assert selector.objective_ == stored["objective_"]
    assert selector.gamma_ == pytest.approx(stored["gamma_"])


def test_a_new_fit_under_a_budget_does_as_well_as_before():
    selector, stored = (
        cases.fit(load("float32_budget"), "float32_budget"),
        EXPECTED["float32_budget"],
    )
    assert selector.objective_value_ >= stored["attributes"]["objective_value_"]
    costs = cases.inputs("float32_budget")[2]["costs"]
    assert (costs[selector.indices_].sum(axis=0) <= selector.budget).all()


def test_a_new_stream_under_a_budget_does_as_well_as_before():
    selector = cases.fit_as_stored(clone(load("stream_budget")), "stream_budget")
    assert_as_good_and_within_limits(selector, "stream_budget", "attributes")


@each(["stream_mixed", "stream_required"])
def test_a_new_stream_picks_as_before(name):
    selector = cases.fit_as_stored(clone(load(name)), name)
    assert_as_stored(cases.attributes(selector), name, "attributes", UNPROMISED)


@each(STREAMS)
@pytest.mark.parametrize("pickled_again", [False, True], ids=["straight", "pickled_again"])
def test_a_stream_goes_on_as_before(name, pickled_again):
    selector = load(name)
    for batch in cases.LATE_BATCHES:
        selector = pickle.loads(pickle.dumps(selector)) if pickled_again else selector
        cases.feed(selector, name, [batch])
    assert len(selector.get_support()) == cases.LATE_BATCHES[-1].stop
    if selector.budget is None:
        assert_as_stored(cases.attributes(selector), name, "later attributes", EFFORT)
        assert_as_stored(cases.outputs(selector, name), name, "later outputs")
    else:
        assert_as_good_and_within_limits(selector, name, "later attributes")


@every_pickle
def test_pickling_again_loses_nothing(name):
    estimator = pickle.loads(pickle.dumps(load(name)))
    assert_same_repr(estimator, name)
    assert_as_stored(cases.attributes(estimator), name, "attributes")
    assert_as_stored(cases.outputs(estimator, name), name, "outputs")


@each(name for name in EXPECTED if "bars" in EXPECTED[name])
def test_group_counts_are_drawn_as_before(name):
    display = GroupCountsDisplay.from_estimator(load(name))
    display.figure_.canvas.draw()
    plt.close(display.figure_)
    assert cases.bars(display) == EXPECTED[name]["bars"]


def test_the_sampler_resamples_to_the_stored_rows():
    X, y, _ = cases.inputs("sampler")
    picks = EXPECTED["sampler"]["attributes"]["indices_"]
    X_small, y_small = load("sampler").fit_resample(X, y)
    np.testing.assert_array_equal(X_small, X[picks])
    np.testing.assert_array_equal(y_small, y[picks])


@pytest.mark.skipif(
    parse_version(sklearn.__version__) >= parse_version("1.10.dev0"),
    reason="scikit-learn 1.10 cannot read the routing requests that its earlier versions pickled",
)
def test_a_stored_request_still_routes_its_alias(monkeypatch):
    # Importing imbalanced-learn adds a method, which every request stored without it lacks.
    methods = [name for name in _metadata_requests.SIMPLE_METHODS if name != "fit_resample"]
    monkeypatch.setattr(_metadata_requests, "SIMPLE_METHODS", methods)
    X, y, keywords = cases.inputs("set_fit_request")
    with config_context(enable_metadata_routing=True):
        pipeline = make_pipeline(clone(load("set_fit_request")))
        pipeline.fit(X, y, site=keywords["group_labels"])
    assert pipeline[0].indices_.tolist() == EXPECTED["set_fit_request"]["attributes"]["indices_"]


@every_pickle
def test_it_gives_a_report(name):
    estimator, (X, _, _) = load(name), cases.inputs(name)
    selector = getattr(estimator, "selector_", estimator)
    if isinstance(estimator, sksubmod.SubmodularFeatureSelector):
        X = np.random.default_rng(0).normal(size=(X.shape[1], selector.n_features_in_))
    report = selector.report(X)
    assert report.measures["mean_distance"]["picks"] == pytest.approx(-selector.score(X))
    assert f"{len(selector.indices_)} picks" in str(report)


every_column = pytest.mark.parametrize("name", columns.COLUMNS)
# What a selector says about odd cells may change. How it reads them may not.
whatever_it_warns_of = pytest.mark.filterwarnings("ignore::UserWarning")


@every_column
@whatever_it_warns_of
def test_a_column_is_read_as_it_was_fitted(name):
    selectors, expected = load_column(name)
    assert_same_values(columns.answers(selectors["fit"], name), expected["fit"])
    assert_same_values(columns.answers(selectors["stream"], name), expected["stream"])


@every_column
@whatever_it_warns_of
def test_a_stream_goes_on_reading_a_column_as_it_did(name):
    selectors, expected = load_column(name)
    stream = selectors["stream"]
    for batch in columns.LATE_BATCHES:
        columns.feed(stream, name, [batch])
        stream = pickle.loads(pickle.dumps(stream))
    found = columns.answers(stream, name)
    later = expected["later"]
    if name == "race_times":
        # Format 3 picked by minutes, but then read its picks alone as hours, far from every row.
        later = {key: later[key] for key in ("indices_", "objective_value_")}
        assert np.max(found["transform"]) > 0.5
    assert_same_values(found, later)


@pytest.mark.parametrize("name", [name for name in columns.COLUMNS if name not in columns.MISREAD])
@whatever_it_warns_of
def test_a_new_fit_reads_a_column_as_before(name):
    selectors, expected = load_column(name)
    selector = selectors["fit"].fit(columns.early_rows(name))
    assert_same_values(columns.answers(selector, name), expected["fit"])
