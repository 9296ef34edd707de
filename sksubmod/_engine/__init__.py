"""From settings and data to picks. The estimators and Dask build on this."""
