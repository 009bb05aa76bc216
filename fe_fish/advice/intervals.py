"""The 90% intervals of a projection's outcomes, and how far those depend on the seed of its draws."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from fe_fish.advice.emulator import FEWEST_RUNS, emulated, terms_of
from fe_fish.advice.ledger import Ledger
from fe_fish.arrays import Array
from fe_fish.case.projection import UNFISHED
from fe_fish.io.output.summaries import SamplingErrors, ValueWithInterval
from fe_fish.simulation.stock import ratio

_TAIL = 0.05  # the probability beyond each end of an interval
_GROUPS = 5  # of runs, that the jackknife leaves out in turn
_SMALL_BOUND = 0.2  # of the upper end: the error of a lower end below this is judged against this
_STABLE = SamplingErrors(bounds=0.02, chances=0.012)


def interval(by_draw: Array, least: float = 0.0, most: Array | float = np.inf) -> Array:
    """Return the lower and upper ends of a 90% interval, of shape (2, ...), from outcomes of shape (draw, ...).

    `by_draw[0]` is the outcome with the case's own parameters, and the other rows are those of the random draws. One
    more draw would fall in the interval nine times in ten.

    With 19 draws or more, the ends are quantiles: the k-th of n draws has k / (n + 1) of all outcomes below it,
    whatever their distribution. Fewer draws give Student's interval around `by_draw[0]`, cut off at the `least` and the
    `most` that are possible. If an outcome exceeds `most`, it takes the place of that limit. At least one random draw
    is needed.
    """
    centre = by_draw[0]
    drawn = by_draw[1:]
    if (len(drawn) + 1) * _TAIL >= 1:
        return np.quantile(drawn, [_TAIL, 1 - _TAIL], axis=0, method="weibull")
    half_width = special.stdtrit(len(drawn), 1 - _TAIL) * np.sqrt(np.mean((drawn - centre) ** 2, axis=0))
    return np.array(
        [np.maximum(centre - half_width, least), np.minimum(centre + half_width, np.maximum(most, by_draw.max(axis=0)))]
    )


class FitDraws(NamedTuple):
    """The draws of one fit: a single one, or a member of an ensemble."""

    runs: int  # the first draws, which have been run
    scores: Array  # (draw, score), of all draws
    weight: float = 1.0


class Spread:
    """The distribution of the outcomes of some `sources`' draws.

    Outcomes are given with a first axis that has draw 0, which is not random, and then each source's runs in turn. If
    every source has enough runs, those stand for all its draws, and otherwise only for themselves.
    """

    def __init__(self, sources: Sequence[FitDraws]) -> None:
        self.sources = sources
        self.is_emulated = bool(sources) and all(source.runs >= FEWEST_RUNS for source in sources)
        self._terms = [terms_of(source.scores, source.runs) for source in sources]

    def weights(self) -> Array:
        """Return the share (1 + run) of the distribution that each run stands for, which is zero for draw 0."""
        shares = np.array([0.0, *(each.weight / each.runs for each in self.sources for _ in range(each.runs))])
        return shares / (shares.sum() or 1)

    def sample(self, by_draw: Array, without: int = -1) -> Array:
        """Return evenly likely outcomes (draw, ...). The jackknife's group of runs number `without` is left out.

        But runs at the very ends of the interval of a single score stay in, since every seed has them.
        """
        if not self.is_emulated:
            return by_draw[1:]
        parts, first = [], 1
        size = min(len(source.scores) for source in self.sources) / sum(source.weight for source in self.sources)
        for (runs, scores, weight), terms in zip(self.sources, self._terms, strict=True):
            is_at_end = np.isclose(abs(scores[:runs]), special.ndtri(1 - _TAIL)).all(axis=1)
            kept = np.flatnonzero(is_at_end | (np.arange(runs) * _GROUPS // runs != without))
            parts.append(emulated(by_draw[first + kept], terms[kept], terms[: round(size * weight)]))
            first += runs
        return np.concatenate(parts)

    def interval(self, by_draw: Array, least: float = 0.0, most: Array | float = np.inf) -> Array:
        """Return the ends (2, ...) of the 90% interval of some outcomes, without the draws in which they are NaN.

        `least` and `most` are the limits of what is possible, as the function `interval` takes them.
        """
        if not self.is_emulated or np.isnan(by_draw).any():
            finite = by_draw[np.isfinite(by_draw.reshape(len(by_draw), -1)).all(axis=1)]
            return interval(finite, least, most) if len(finite) > 1 else np.full((2, *by_draw.shape[1:]), np.nan)
        return np.maximum(np.quantile(self.sample(by_draw), [_TAIL, 1 - _TAIL], axis=0), least)

    def estimate(self, by_draw: Array, least: float = 0.0, most: Array | float = np.inf) -> ValueWithInterval:
        """Return one outcome's value in draw 0, and its 90% interval within these limits if any draws give one."""
        ends = self.interval(by_draw, least, most)
        return {"value": float(by_draw[0]), "interval": ends.tolist() if np.isfinite(ends).all() else None}

    def unfished_ceiling(self, by_scenario: Array) -> Array | float:
        """Return the most (...) that Student's interval of a quantity of the stock can be: that of the unfished run.

        `by_scenario` has the shape (scenario, draw, ...), with the unfished run last. There is no such limit if there
        are no random draws, or enough to be emulated.
        """
        return np.inf if self.is_emulated or by_scenario.shape[1] == 1 else self.interval(by_scenario[-1])[1]

    def errors(self, by_draw: Array) -> SamplingErrors | None:
        """Return the largest standard errors, by the jackknife, for some positive outcomes (draw, quantity).

        They are those of the intervals' ends, relatively, and of the chance of exceeding the median. The result is None
        if there are too few runs to tell.
        """
        if not self.is_emulated:
            return None
        lower, median, upper = np.quantile(self.sample(by_draw), [_TAIL, 0.5, 1 - _TAIL], axis=0)
        sizes = np.array([np.maximum(lower, _SMALL_BOUND * upper), upper]) + 1e-6 * upper.max() + 1e-300
        samples = [self.sample(by_draw, group) for group in range(_GROUPS)]
        ends = [np.quantile(np.maximum(each, 0), [_TAIL, 1 - _TAIL], axis=0) / sizes for each in samples]
        chances = [(each > median + 1e-3 * sizes[1]).mean(axis=0) for each in samples]  # beyond any numerical noise
        bounds, chance = (float(np.sqrt((_GROUPS - 1) * np.var(each, axis=0).max())) for each in (ends, chances))
        return {"bounds": bounds, "chances": chance}

    def errors_of_stock(self, runs: Mapping[str, Sequence[Ledger]]) -> SamplingErrors | None:
        """Return the `errors` of the final SSB, and of the depletion's bounds, from each scenario's ledgers."""
        unfished, *final = (np.array([run["spawning"][-1] for run in runs[name]]) for name in (UNFISHED, *runs))
        of_ssb, of_depletion = self.errors(np.transpose(final)), self.errors(ratio(np.array(final), unfished).T)
        if not (of_ssb and of_depletion):
            return None
        return {"bounds": max(of_ssb["bounds"], of_depletion["bounds"]), "chances": of_ssb["chances"]}


def is_stable(errors: SamplingErrors | None) -> bool:
    """Return whether another seed would hardly change a projection's bounds and chances, as far as is known."""
    return not errors or (errors["bounds"] <= _STABLE["bounds"] and errors["chances"] <= _STABLE["chances"])
