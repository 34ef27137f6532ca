"""The stages of a run, one a file. Each offers a step that every rank takes together."""
