"""The pictures of a run, for code that must not import Matplotlib yet."""

PICTURES = ("site", "coverage", "layout", "field", "schedule", "convergence")
