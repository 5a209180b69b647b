"""In: what a fit or an outside method found, and the truth.
Out: the scores that a study adds to those of `Fit.score`."""
