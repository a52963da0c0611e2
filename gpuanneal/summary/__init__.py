"""Results as plain text."""

from gpuanneal.summary.annealing import summarise
from gpuanneal.summary.averaging import summarise_averages
from gpuanneal.summary.solving import summarise_solution
from gpuanneal.summary.text import number, printable, with_error

__all__ = ["number", "printable", "summarise", "summarise_averages", "summarise_solution", "with_error"]
