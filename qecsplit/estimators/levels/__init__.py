"""Multilevel splitting on the signed gap, at the target noise, for any decoder that gives a gap or a confidence."""
