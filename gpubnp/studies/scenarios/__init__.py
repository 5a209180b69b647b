"""In: a scenario's table and a replicate's number.
Out: a data set, with its truth."""
