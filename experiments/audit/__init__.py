"""Judging a table of claimed values, or a formula, against the engines."""
