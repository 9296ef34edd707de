"""The paper's results, for docs/paper.md."""
