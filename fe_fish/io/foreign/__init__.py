"""The formats of other programs and publishers."""
