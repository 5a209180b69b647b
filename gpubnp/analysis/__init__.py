"""In: a `Trace`.
Out: a `Fit`, with its diagnostics, partitions, predictions, plots and report."""
