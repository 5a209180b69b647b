"""In: `FitPlan`s, cut into sets of chains.
Out: their draws, made in batches on a backend by Dask's workers."""
