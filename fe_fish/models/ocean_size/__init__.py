"""The ocean-by-size model of Faugeras and Maury (2005). Equation numbers are those of the paper."""
