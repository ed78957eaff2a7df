"""Models that need no mesh, and the table of candidate sites."""
