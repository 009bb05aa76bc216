"""Coastlines, the gmsh surface, its extrusion along size, and its split over ranks."""
