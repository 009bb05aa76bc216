"""Negative log-likelihoods of amounts and of length frequencies, with their derivatives.

Each is measured from that of a perfect prediction where there is one, so that costs are small near a good fit.
"""

from fe_fish.observations.datasets import Dataset
from fe_fish.observations.likelihoods.amounts import LogNormal, NegativeBinomial, Poisson
from fe_fish.observations.likelihoods.base import Likelihood
from fe_fish.observations.likelihoods.compositions import DirichletMultinomial, Multinomial, Normal
from fe_fish.observations.likelihoods.tweedie import Tweedie

_TYPES: dict[str, type[Likelihood]] = {
    "lognormal": LogNormal,
    "poisson": Poisson,
    "negative-binomial": NegativeBinomial,
    "tweedie": Tweedie,
    "normal": Normal,
    "multinomial": Multinomial,
    "dirichlet-multinomial": DirichletMultinomial,
}


def likelihood_of(dataset: Dataset) -> Likelihood:
    """The likelihood that a dataset's settings name, with its observations."""
    return (dataset.distribution or _TYPES[dataset.likelihood.type])(dataset)
