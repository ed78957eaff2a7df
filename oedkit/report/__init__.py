"""Figures, the HTML report and files for other programs. Plot functions take and return matplotlib axes."""

from oedkit.report.figures import plot_before_after, plot_estimate
from oedkit.report.plots import plot_design, plot_domain, plot_field, plot_spectrum, plot_values

__all__ = [
    "plot_before_after",
    "plot_design",
    "plot_domain",
    "plot_estimate",
    "plot_field",
    "plot_spectrum",
    "plot_values",
]
