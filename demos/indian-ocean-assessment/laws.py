"""The IOTC's biology of skipjack, in place of three of the model's laws."""

import numpy as np
import ufl

LONGEST, STEEPNESS = 0.7035, 0.8  # the IOTC's asymptotic length (m) and steepness


def growth(length, growth_coefficient):
    return growth_coefficient * (LONGEST - length)


def fecundity(longer_than, maturity_length):
    return longer_than(maturity_length)


def recruitment(spawning_biomass, recruitment_max, temperature, growth_coefficient, natural_mortality):
    """Beverton and Holt's, with the IOTC's steepness in a uniform sea, and none in water well below 24 degrees."""
    # The spawners that a unit rate gives: recruits come over 3 cm of length around 21.5 cm, and mature at 38 cm.
    matures = np.log((LONGEST - 0.215) / (LONGEST - 0.38)) / growth_coefficient
    weight = 0
    for x, share in zip(*np.polynomial.laguerre.laggauss(10), strict=True):
        length = LONGEST - (LONGEST - 0.38) * ufl.exp(-x * growth_coefficient / natural_mortality)
        weight += share * 4.97e-6 * (100 * length) ** 3.39292
    spawners = 0.03 * ufl.exp(-natural_mortality * matures) * weight / natural_mortality
    half = recruitment_max * spawners * (1 - STEEPNESS) / (4 * STEEPNESS)
    return recruitment_max * spawning_biomass / (half + spawning_biomass) / (1 + ufl.exp(24 - temperature))
