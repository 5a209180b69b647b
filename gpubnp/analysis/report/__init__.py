"""In: a fit's estimates and figures.
Out: one HTML page."""
