"""Distribution distributions, each for a batch of cells."""
