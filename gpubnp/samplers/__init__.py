"""In: a model, a data set and settings.
Out: a `FitPlan`, with the steps of a sweep and the start of each chain."""
