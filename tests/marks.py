"""Cases of a parametrised test that `make test` leaves to `make test-slow` or `make test-long`."""

import pytest


def slow(*values):
    """Return one case of a parametrised test, marked as slow."""
    return pytest.param(*values, marks=pytest.mark.slow)


def long(*values):
    """Return one case of a parametrised test, marked as long."""
    return pytest.param(*values, marks=pytest.mark.long)


def slow_except(values, *quick):
    """Return the cases of a parametrised test, with all but the `quick` ones marked as slow."""
    return [value if value in quick else slow(value) for value in values]
