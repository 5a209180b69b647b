"""In: this machine.
Out: what it offers, whether the kernels compile, and whether its GPU gives known answers."""
