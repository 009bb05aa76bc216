"""The table `[sample]`, which says how the posterior of a fitted case is sampled."""

from fe_fish.case.declare import Table, count, quantity
from fe_fish.case.limits import MOST_RUNS


class Sampling(Table):
    """The table `[sample]`: the chains of the No-U-Turn sampler."""

    chains: int = count(4, "number of independent chains", at_least=2, at_most=1000)
    draws: int = count(1000, "draws that each chain keeps", at_least=10, at_most=MOST_RUNS)
    warm_up: int = count(100, "earlier draws of each chain, which tune its step", at_least=10, at_most=MOST_RUNS)
    acceptance: float = quantity(
        0.9,
        "1",
        "the mean chance of acceptance to tune for; raise it if there are divergences",
        at_least=0.5,
        at_most=0.999,
    )
    max_depth: int = count(8, "a draw takes at most 2 to this power of gradients", at_most=15)
    seed: int = count(0, "random seed of the chains", at_least=0)
