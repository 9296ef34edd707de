"""What the algorithms reach, for docs/algorithms.md."""
