"""The parts of tools/reproduce_paper.py, one a result."""
