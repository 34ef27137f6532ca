"""Independent failures at any weak noise, for decoders that match exactly: see docs/estimators.md."""
