"""The standalone page in a real browser, which a script in the page clicks through."""

import html
import json
import os
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

from sksubmod import SubmodularSelector
from sksubmod._report.drawing import standalone_page

BROWSERS = ("chromium", "chromium-browser", "google-chrome")
BROWSER = next(filter(None, map(shutil.which, BROWSERS)), None)
OPTIONS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
MARKUP = "<script>document.title='ran'</script>"

DRIVER = """
<script>
addEventListener("load", () => {
  const lefts = row => [...row.cells].map(cell => Math.round(cell.getBoundingClientRect().left));
  const seen = {before: document.body.innerText};
  document.querySelectorAll("summary").forEach(summary => summary.click());
  seen.after = document.body.innerText;
  seen.columns = [...document.querySelectorAll("details")].map(details =>
    [details.previousElementSibling, details.querySelector("table")].map(t => lefts(t.rows[0])));
  seen.title = document.title;
  seen.colour = getComputedStyle(document.querySelector("td")).color;
  seen.loaded = performance.getEntriesByType("resource").length;
  seen.overflow = document.documentElement.scrollWidth - document.documentElement.clientWidth;
  document.body.innerHTML = "<output></output>";
  document.querySelector("output").textContent = JSON.stringify(seen);
});
</script>
"""

pytestmark = pytest.mark.skipif(BROWSER is None, reason="no Chromium or Chrome is on PATH")


def browse(page, folder, *options):
    """Return what the driver saw."""
    path = folder / "report.html"
    path.write_text(page.replace("</body>", f"{DRIVER}</body>"), "utf-8")

    command = [BROWSER, *OPTIONS, *options, f"--user-data-dir={folder / 'profile'}"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        command.append("--no-sandbox")  # without which it does not start as root
    done = subprocess.run(
        [*command, "--dump-dom", path.as_uri()], capture_output=True, check=True, timeout=120
    )
    found = re.search("<output>(.*)</output>", done.stdout.decode(), re.DOTALL)
    return json.loads(html.unescape(found[1]))


@pytest.mark.parametrize(
    ("scheme", "width", "colour"),
    [(1, 1000, "rgb(0, 0, 0)"), (0, 500, "rgb(255, 255, 255)")],
    ids=["light and wide", "dark and narrow"],
)
def test_long_lists_unfold_and_labels_stay_text(tmp_path, scheme, width, colour):
    X = pd.DataFrame(np.random.default_rng(0).normal(size=(120, 20))).add_prefix("größe ")
    X["site"] = [MARKUP, *(f"site {i}" for i in range(1, 12))] * 10
    selector = SubmodularSelector(24, group_by="site", group_limits=2).fit(X)
    report = selector.report(X)

    options = f"--blink-settings=preferredColorScheme={scheme}", f"--window-size={width},800"
    seen = browse(standalone_page(report), tmp_path, *options)

    assert seen["before"].startswith(report.headline)
    names = [*report.columns, *report.limits]
    assert not all(name in seen["before"] for name in names)
    assert all(name in seen["after"] for name in names)
    assert len(seen["columns"]) == 2
    assert all(opened == unfolded for opened, unfolded in seen["columns"])
    assert (seen["title"], seen["loaded"], seen["overflow"]) == ("sksubmod report", 0, 0)
    assert seen["colour"] == colour
