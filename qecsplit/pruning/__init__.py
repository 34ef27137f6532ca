"""Shrink failing patterns to their cores, and explain a core."""
