"""A report as text and as a page."""

from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest

from sksubmod import SubmodularSelector


@pytest.mark.parametrize("width", [8, 800])
def test_the_text_fits_one_screen(width):
    rng = np.random.default_rng(0)
    names = [f"a long\nname {'x' * 200}{i}" for i in range(width)]
    X = pd.DataFrame(rng.normal(size=(300, width)) * 1e7, columns=names)
    selector = SubmodularSelector(20, group_limits=2).fit(X, group_labels=np.arange(300) % 10)
    lines = str(selector.report(X)).splitlines()
    assert len(lines) <= 52
    assert max(map(len, lines)) <= 88


def test_names_and_cells_stay_text():
    tags, texts = set(), []

    class Reader(HTMLParser):
        def handle_starttag(self, tag, attrs):
            tags.add(tag)

        def handle_data(self, data):
            texts.append(data)

    X = pd.DataFrame(
        {"<script>": ["<i>&amp;"] * 40, "&lt;": np.arange(40) % 7, "<p>": ["<u>", "<a>"] * 20}
    )
    selector = SubmodularSelector(4, kernel="mixed", group_by="<p>", group_limits=2).fit(X)
    Reader().feed(selector.report(X, others={"<img>": [0, 1]})._repr_html_())
    assert tags == {"div", "b", "table", "tr", "th", "td", "colgroup", "col"}
    assert {"<script>: <i>&amp;", "&lt;", "<u>", "<img>"} <= set(texts)


def test_every_quota_is_printed_and_thousands_of_groups_hide_none():
    X = np.random.default_rng(0).normal(size=(3000, 2))
    labels = pd.DataFrame({"patient": np.arange(3000) // 2, "state": np.arange(3000) % 50})
    selector = SubmodularSelector(20, objective="max_min", group_limits={"patient": 1, "state": 2})
    text = str(selector.fit(X, group_labels=labels).report(X))
    assert all(f"state: {state} " in text for state in range(50))
    assert "And 1,490 more." in text
    assert "may have from 0 to 1 picks" in text
