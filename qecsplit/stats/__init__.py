"""R-hat, BAR and intervals: pure functions of arrays."""
