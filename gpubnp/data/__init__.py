"""In: files, data frames and arrays.
Out: a checked `Dataset`, and the `Layout` in which the kernels take its rows."""
