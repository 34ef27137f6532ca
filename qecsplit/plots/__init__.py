"""Figures, drawn with no display."""
