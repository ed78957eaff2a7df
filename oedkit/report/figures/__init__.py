"""Plots and PNG files, on matplotlib."""
