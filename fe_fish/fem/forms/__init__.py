"""Weak forms and laws in UFL, and their evaluation at the nodes."""
