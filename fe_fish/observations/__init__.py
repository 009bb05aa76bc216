"""The kinds of data that a fit compares with: how each is read, predicted, weighed and drawn."""
