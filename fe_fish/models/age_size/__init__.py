"""The multi-region age-size model of Faugeras and Maury (2005). Equation numbers are those of that paper."""
