"""Continuous-time Markov chains: stationary, transient and first-passage solutions."""
