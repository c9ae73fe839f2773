"""The studies of several variants of a model."""

import spn.studies.compare
import spn.studies.sensitivity
import spn.studies.sweep
from spn.api.types import Report, returning

sweep = returning(Report, spn.studies.sweep.sweep)
compare = returning(Report, spn.studies.compare.compare)
sensitivity = returning(Report, spn.studies.sensitivity.sensitivity)
