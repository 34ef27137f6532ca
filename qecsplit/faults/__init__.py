"""A circuit or detector error model, compiled to a table of locations and their outcomes."""
