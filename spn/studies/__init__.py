"""One question, put to several variants of a model."""
