"""The change that an error advises gives a fit when it is made."""

import re
import warnings
from math import ceil

import numpy as np
import pytest

from sksubmod import SubmodularSelector


def draw(seed):
    rng, n = np.random.default_rng(seed), 10
    size, sites, y = int(rng.integers(2, 9)), rng.permutation(n) % 3, rng.permutation(n) % 2
    ranges = {site: (int(rng.integers(4)), [None, 3][rng.integers(2)]) for site in range(3)}
    params = {"n_select": [size, (size, size)][rng.integers(2)], "group_limits": ranges}
    params["class_limits"] = [None, "proportional", "balanced", "stratified"][seed % 4]
    keywords = {"y": y, "group_labels": sites, "candidates": rng.permutation(n) >= rng.integers(5)}
    if rng.random() < 0.5:
        params["min_distance"] = rng.uniform(0.2, 2)
    if rng.random() < 0.5:
        keywords["costs"] = 10.0 ** rng.uniform(-9, 9, n) if seed % 3 else rng.uniform(1, 9, n)
        params["budget"] = float(np.quantile(keywords["costs"], rng.random()) * rng.uniform(0.1, 3))
    return rng.uniform(0, 6, (n, 1)), params, keywords


def follow(advice, params):
    params = {**params, "group_limits": dict(params["group_limits"])}
    assert advice
    for change in advice.split("; "):
        if found := re.fullmatch(r"raise the budget from \S+ to (\S+)", change):
            params["budget"] = float(found[1])
            continue
        count, name, label = re.fullmatch(r"allow (\d+) for (\w+) ?(\d?)", change).groups()
        count = int(count)
        if name == "n_select":
            params["n_select"] = count, count
        elif name == "group":
            least, most = params["group_limits"][int(label)]
            params["group_limits"][int(label)] = min(least, count), most and max(most, count)
        else:
            if isinstance(params["class_limits"], str):
                params["class_limits"] = dict.fromkeys((0, 1), ceil(np.max(params["n_select"]) / 2))
            params["class_limits"][int(label)] = count
    return params


@pytest.mark.parametrize("seeds", [range(start, start + 20) for start in range(0, 80, 20)], ids=str)
def test_following_the_least_change_gives_a_fit(seeds):
    n_followed = 0
    warnings.filterwarnings("ignore", "The shares cannot all be kept")
    for seed in seeds:
        X, params, keywords = draw(seed)
        try:
            SubmodularSelector(**params).fit(X, **keywords)
        except ValueError as error:
            if "The limits bar every row" not in str(error):
                found = re.search(r"change that would work: (.*)\.$", str(error))
                assert len(
                    SubmodularSelector(**follow(found[1], params)).fit(X, **keywords).indices_
                )
                n_followed += 1
    assert n_followed >= 10


def test_the_advice_heeds_the_least_distance():
    selector = SubmodularSelector(group_limits={"a": (3, None)}, min_distance=1)
    with pytest.raises(ValueError, match=r"min_distance.*would work: allow 1 for group 'a'\.$"):
        selector.fit([[0], [0.1], [5], [9]], group_labels=list("aabb"))
