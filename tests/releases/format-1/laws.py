"""The law with which `fit-with-law` was fitted."""

import ufl


def mortality(natural_mortality, length, senescence):
    return natural_mortality * ufl.exp(senescence * (length - 0.4))
