"""Reading models."""

from spn import formats
from spn.api.types import Model, returning

load = returning(Model, formats.load)
parse = returning(Model, formats.parse)
