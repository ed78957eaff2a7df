"""From a model, a prior and noise to the low-rank problem, and from a design to its posterior."""
