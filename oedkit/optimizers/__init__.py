"""One optimizer a file, and the relaxation and bounds that they share."""
