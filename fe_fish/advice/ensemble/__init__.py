"""Ensembles: fits of several alternative cases, whose errors are pooled."""
