"""From a model and data to batches of chains, and the tasks that run them."""
