"""In: hyperparameters as users give them, and the arrays that the kernels declare.
Out: the base classes `Prior` and `Likelihood`, and the `Step`s of which a sweep is made."""
