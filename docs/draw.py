"""Redraw the pictures that the pages' own code makes. The others come from benchmarks/."""

import re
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
