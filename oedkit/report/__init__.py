"""The answer in words, figures, the HTML report and files. Plot functions take and return matplotlib axes."""

from oedkit.report.figures.panels import plot_before_after, plot_estimate
from oedkit.report.figures.plots import plot_design, plot_domain, plot_field, plot_spectrum, plot_values
from oedkit.report.words.text import answer

__all__ = [
    "answer",
    "plot_before_after",
    "plot_design",
    "plot_domain",
    "plot_estimate",
    "plot_field",
    "plot_spectrum",
    "plot_values",
]
