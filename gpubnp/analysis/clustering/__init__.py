"""In: the labels of the kept states.
Out: an estimated partition, its uncertainty, and distances between partitions."""
