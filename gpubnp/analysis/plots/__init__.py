"""In: a fit's estimates.
Out: Matplotlib figures."""
