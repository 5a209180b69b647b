"""What the sampler `exact` works out once for a data set: the ways to lay tables, and an envelope."""
