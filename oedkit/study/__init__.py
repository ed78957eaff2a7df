"""Study files, and the three things to do with one: run, evaluate and reconstruct."""
