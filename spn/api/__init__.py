"""The Python API: the layers below, with models and reports that can show and save themselves.

Each module loads only what its calls need.
"""
