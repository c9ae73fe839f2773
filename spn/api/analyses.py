"""The analyses of one model."""

from spn.analysis import methods
from spn.api.types import Report, returning

stationary = returning(Report, methods.stationary)
transient = returning(Report, methods.transient)
sample = returning(Report, methods.sample)
