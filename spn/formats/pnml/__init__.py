"""ISO PNML, read and written."""
