"""Steps that the blocked sampler adds to the Gibbs sweep, where that alone would mix too slowly."""
