"""In: a design and its packs.
Out: a stored study, made by a task for each pack."""
