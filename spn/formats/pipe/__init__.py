"""PIPE's XML."""
