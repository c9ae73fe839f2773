"""Looks at a model or a generator that give no metric: checks, traces and warm-up."""
