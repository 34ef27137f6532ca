"""Batches of syndromes to predictions, behind one small protocol."""
