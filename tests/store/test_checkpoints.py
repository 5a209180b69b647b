"""The checks of a stored state refuse none that a sampler makes."""
