"""Ways to draw fault patterns whose probabilities are known exactly, and their mixture."""
