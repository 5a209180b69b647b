"""In: the weights and atoms of the kept states.
Out: densities, tail probabilities, predictions and model criteria."""
