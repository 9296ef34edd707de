"""The measurements behind the docs, in one folder for each page. See `python -m benchmarks`."""
