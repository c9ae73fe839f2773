"""The state space of a model whose lifetimes are exponential or phase-type."""
