"""Fleets: their gear, their grounds, and the effort or the catch that drives them."""
