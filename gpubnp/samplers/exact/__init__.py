"""In: `hcrv` or `hdp` with observed labels.
Out: steps that give independent draws, and the Stirling numbers and the envelope that they need."""
