"""With T gates, what comes of a fault pattern is a chance and not a verdict."""
