"""The built-in circuits, each with its default decoder."""
