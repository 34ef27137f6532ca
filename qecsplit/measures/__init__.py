"""What a weighted sample of failures says: slopes, budgets, observables, causes, and BAR's link between rungs."""
