"""Redraw the pictures that the pages' own code makes. The others come from benchmarks/."""

import re
import subprocess
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt

# A picture right after a Python block is what that code draws.
BLOCK = re.compile(r"^```python\n(.*?)^```\n(?:\n!\[.*?\]\((.*?)\))?", re.DOTALL | re.MULTILINE)

for page in sorted(Path(__file__).parent.rglob("*.md")):
    blocks = BLOCK.findall(page.read_text("utf-8"))
    if not any(picture for _, picture in blocks):
        continue
    namespace = {}
    for code, picture in blocks:
        exec(code, namespace)
        if picture:
            plt.savefig(page.parent / picture)
            plt.close("all")
            print(f"Saved {picture} for {page.name}")

# The report is a page, so a browser draws it.
here, namespace = Path(__file__).parent.resolve(), {}
exec(BLOCK.findall((here / "report.md").read_text("utf-8"))[0][0], namespace)
selector, loans = namespace["selector"], namespace["loans"]
html = selector.set_params(objective="auto").fit(loans).report(loans)._repr_html_()
halves = "".join(
    f'<div style="flex:1;padding:0 16px;height:100vh;{colours}">{html}</div>'
    for colours in ("background:#fff;color:#111", "background:#1e1e1e;color:#ddd")
)
with tempfile.TemporaryDirectory() as folder:
    head = '<!doctype html><meta charset="utf-8"><body style="margin:0;display:flex">'
    (page := Path(folder, "report.html")).write_text(head + halves, "utf-8")
    options = ["--headless", "--no-sandbox", "--hide-scrollbars", "--window-size=1240,680"]
    picture = f"--screenshot={here / 'images' / 'report.png'}"
    subprocess.run(["chromium", *options, picture, page.as_uri()], check=True)
