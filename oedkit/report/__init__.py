"""Figures, the HTML report and files for other programs. Plot functions take and return matplotlib axes."""

from oedkit.report.plots import plot_design, plot_domain, plot_field, plot_spectrum, plot_values

__all__ = ["plot_design", "plot_domain", "plot_field", "plot_spectrum", "plot_values"]
