"""Negative log-likelihoods of amounts and of length frequencies, with their derivatives.

Where a perfect prediction is possible, its negative log-likelihood is subtracted, so that costs are small near a good
fit.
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
    """Return the Likelihood of a dataset's observations: its `distribution`, or else the type that the case names."""
    return (dataset.distribution or _TYPES[dataset.likelihood.type])(dataset)


def has_information(dataset: Dataset) -> bool:
    """Return whether a dataset's likelihood gives its Fisher information, as the Gauss-Newton method needs."""
    return bool(dataset.distribution) or _TYPES[dataset.likelihood.type].has_information
