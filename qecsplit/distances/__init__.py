"""The fault distance of a circuit: the fewest faults that flip an observable and no detector."""
