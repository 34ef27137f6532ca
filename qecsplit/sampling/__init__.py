"""Fault patterns, the failure test, moves, Monte Carlo and ladders."""
