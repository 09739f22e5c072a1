"""Exact values of models whose times are exponential or phase-type."""
