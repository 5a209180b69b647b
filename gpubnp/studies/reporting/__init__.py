"""In: a stored study.
Out: `StudyResults`, tables, plots and the report."""
