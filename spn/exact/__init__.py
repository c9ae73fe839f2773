"""Numerical solution: state spaces, and a sub-package for each method that solves them."""
