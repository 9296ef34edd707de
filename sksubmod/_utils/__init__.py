"""What every layer may use. Nothing here knows of kernels, objectives or estimators.

- Reading input: `checks` (arguments), `matrices` (X as numbers), `tables` (X as typed columns),
  `containers` (rows of any container), `shuffles` (Dask collections with no fixed order).
- Running work: `threads` (tiles), `jobs` (restarts), `progress`, `memory`.
- The rest: `linalg`, `types`, `extras`, `sklearn`.
"""
