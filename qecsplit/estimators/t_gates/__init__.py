"""The rate of a fully post-selected circuit with real T gates."""
