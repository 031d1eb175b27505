"""From the work that points need to Dask tasks, and from their results to the journal."""
