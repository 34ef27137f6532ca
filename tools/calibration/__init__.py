"""Estimates and their error bars, against independent answers."""
