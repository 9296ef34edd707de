"""Write fitted estimators, and what they answered, for the scripts that wrote each format."""

import json
import pickle
from pathlib import Path

from sksubmod.plot import GroupCountsDisplay
from tests.stored import cases


def new_folder(name):
    folder = Path(__file__).parent / name
    folder.mkdir()  # fails rather than overwrite the files
    return folder


def write_pickle(path, value):
    path.write_bytes(pickle.dumps(value, protocol=4))


def write_json(path, parts):
    """Write a dict with one line for each key."""
    lines = [f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in parts.items()]
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def assert_rows_have_left(stream):
    pool = stream._pool_
    assert len(pool["numbers"]) < pool["n_seen"], "no row has left the pool"


def write_cases(folder, estimators):
    """Fit each estimator on the case of its name, and write its pickle and its answers."""
    for name, estimator in estimators.items():
        cases.fit_as_stored(estimator, name)
        write_pickle(folder / f"{name}.pkl", estimator)

        expected = {
            "repr": cases.text(estimator),
            "params": {key: cases.text(value) for key, value in estimator.get_params().items()},
            "attributes": cases.attributes(estimator),
            "outputs": cases.outputs(estimator, name),
        }
        selector = cases.selector_of(estimator)
        if selector.group_limits or selector.class_limits:
            expected["bars"] = cases.bars(GroupCountsDisplay.from_estimator(estimator))
        if cases.is_stream(name):
            assert_rows_have_left(estimator)
            cases.feed(estimator, name, cases.LATE_BATCHES)
            expected["later attributes"] = cases.attributes(estimator)
            expected["later outputs"] = cases.outputs(estimator, name)
        write_json(folder / f"{name}.json", expected)
