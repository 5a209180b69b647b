"""In: the draws and scores of each pack.
Out: a study's folder, and its rows read back."""
