"""What sets a rate and what would change it, from the failures that runs have stored."""
