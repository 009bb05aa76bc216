"""The tables `[thermal.PROCESS]`, by which temperature acts on habitat, recruitment, growth and mortality."""

from typing import Self

from pydantic import model_validator

from fe_fish.case.base_settings import Declared
from fe_fish.case.declare import Table, entry, quantity
from fe_fish.case.limits import SEA_TEMPERATURE

THERMAL = "thermal."  # the prefix of the names of these tables' parameters

_GIVEN_TOGETHER = ("optimum", "tolerance"), ("q10", "reference"), ("upper_limit", "beyond_limit")


class _Response(Table):
    """The response of one process to temperature."""

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        """Refuse a key without the other one that its formula needs, and a table that does nothing."""
        values = dict(self)
        for pair in _GIVEN_TOGETHER:
            given = [key for key in pair if values.get(key) is not None]
            if len(given) == 1 and values.keys() >= set(pair):
                raise ValueError(f"give both {pair[0]} and {pair[1]}, or neither")
        if not any(values.get(first) is not None for first, _ in _GIVEN_TOGETHER):
            raise ValueError(f"give one of {', '.join(first for first, _ in _GIVEN_TOGETHER if first in values)}")
        return self


class Preference(_Response):
    """The table `[thermal.habitat]`: a factor from 0 to 1, which has a peak, an upper limit, or both."""

    optimum: float | None = quantity(None, "degC", "temperature at which the factor is 1", usual=SEA_TEMPERATURE)
    tolerance: float | None = quantity(None, "K", "standard deviation of the bell around `optimum`", above=0)
    upper_limit: float | None = quantity(
        None, "degC", "temperature at which a logistic fall has halved the factor", usual=SEA_TEMPERATURE
    )
    limit_width: float = quantity("0.5 K", "K", "scale of that logistic fall", above=0)


class RateResponse(Preference):
    """The tables `[thermal.recruitment]` and `[thermal.growth]`: a factor on that rate."""

    q10: float | None = quantity(None, "1", "factor by which the rate rises in 10 K", above=0)
    reference: float | None = quantity(None, "degC", "temperature at which `q10` has no effect", usual=SEA_TEMPERATURE)


class MortalityResponse(_Response):
    """The table `[thermal.mortality]`: a factor on natural mortality, and further deaths above an upper limit."""

    q10: float | None = quantity(None, "1", "factor by which natural mortality rises in 10 K", above=0)
    reference: float | None = quantity(None, "degC", "temperature at which `q10` has no effect", usual=SEA_TEMPERATURE)
    upper_limit: float | None = quantity(None, "degC", "temperature above which heat kills", usual=SEA_TEMPERATURE)
    beyond_limit: float | None = quantity(
        None, "1/s/K", 'further mortality for each kelvin above `upper_limit`, such as `"0.5 / year / K"`', at_least=0
    )


class ThermalSurvival(Table):
    """The table `[thermal]` of a model whose habitat follows temperature already, and whose growth is fixed."""

    recruitment: RateResponse | None = entry(None, "a factor on the recruits of each place")
    mortality: MortalityResponse | None = entry(None, "the effect of temperature on natural mortality")

    def parameters(self) -> Declared:
        """Return the value and measure of each quantity in the tables of the processes, by its dotted name."""
        tables = {f"{THERMAL}{process}.": table for process, table in self if table}
        return {name: each for prefix, table in tables.items() for name, each in table.quantities(prefix).items()}


class Thermal(ThermalSurvival):
    """The table `[thermal]` of a model with lengths."""

    habitat: Preference | None = entry(None, "a factor on the habitat; with `optimum` it replaces the paper's own")
    growth: RateResponse | None = entry(None, "a factor on growth in length")
