"""In: a posterior on which the Gibbs sweep alone would mix too slowly.
Out: further steps for the sweep."""
