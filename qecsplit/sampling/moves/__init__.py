"""Proposals, one a file.

A move reads a pattern, writes the proposed one, and returns its weight with the logarithm of
pi(new) g(old | new) / (pi(old) g(new | old)). `sampling.metropolis` accepts or rejects it.
"""
