"""In: the arrays that the kernels recorded, and the chains' states.
Out: Zarr stores and checkpoints, and the `Trace` of a fit, read from them or held in memory."""
