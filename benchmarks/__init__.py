"""Replications, accuracy studies and speed comparisons. Run each with ``python -m``."""
