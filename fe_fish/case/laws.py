"""The table in which a case names the laws that Python replaces, and the terms that it adds. It holds no code."""

import re
from typing import Any, Literal

from pydantic import field_validator

from fe_fish.case.declare import Table, entry
from fe_fish.case.units import to_si
from fe_fish.errors import blame

START = "initial.density"  # the name of the law of the density at the start
TERM_SYMBOLS = {"p", "q", "grad", "d_length", "dx", "ds", "outflow", "outgrowth"}  # what only a term can ask for
KERNEL_SYMBOLS = {"own_length", "own"}  # what only the weight of an integral can ask for


class ReplacedLaws(Table):
    """The table `[laws]`: the names of a user's laws, terms and integrals, and the values of their parameters."""

    replaced: tuple[str, ...] = entry(
        (), "names of the laws that Python replaces; the case does not run until each is supplied"
    )
    terms: tuple[str, ...] = entry((), "names of terms that are added to the weak form, and must be supplied too")
    integrals: dict[str, Literal["place", "sea"]] = entry(
        {}, "names of integrals of the density, whose weights must be supplied too, and what each runs over"
    )
    functions: dict[str, str] = entry(
        {}, "the name of each law's Python function, where that differs from the law's name"
    )
    parameters: dict[str, str | float] = entry(
        {}, "the new parameters that the replaced laws and the terms ask for, each with its unit"
    )

    @field_validator("parameters")
    @classmethod
    def _are_quantities(cls, parameters: dict[str, str | float]) -> dict[str, str | float]:
        """Refuse a parameter that is not a number or a quantity with a known unit."""
        for name, written in parameters.items():
            with blame(f"laws.parameters.{name}"):
                to_si(written)
        return parameters


def laws_in_comments(text: str) -> dict[str, Any] | None:
    """Return the table `[laws]` that the comments in a case file of fe_fish 0.1 stand for, or None.

    `text` is the whole file. The table has "replaced", the laws' names, and "parameters", their quantities as text by
    name.
    """
    blocks = re.findall(r"(?m)((?:^# The law '.+' is replaced in Python\.\n)+)((?:^# \w+ = \S+ \S+\n)*)", text)
    if not blocks:
        return None
    laws, parameters = ("".join(parts) for parts in zip(*blocks, strict=True))
    return {
        "replaced": re.findall("'(.+)'", laws),
        "parameters": dict(re.findall(r"# (\w+) = (.+)", parameters)),
    }
