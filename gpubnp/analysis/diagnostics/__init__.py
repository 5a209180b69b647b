"""In: the traced quantities.
Out: R-hat, effective sample sizes, the summary table and warnings."""
