"""Laws are plain functions. Each argument names what it needs: a parameter, a field, or another law."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from types import ModuleType

import ufl
from ufl.algorithms import extract_coefficients

from fe_fish.errors import InputError, suggest
from fe_fish.fem.forms.symbols import Expr

type Law = Callable[..., Expr]


def laws_in(module: ModuleType) -> dict[str, Law]:
    """The public functions that a module defines."""
    functions = inspect.getmembers(module, inspect.isfunction)
    return {name: law for name, law in functions if law.__module__ == module.__name__ and not name.startswith("_")}


def logistic(x: Expr) -> Expr:
    """1 / (1 + exp(-x)), in a form whose value and derivatives do not overflow."""
    tail = ufl.exp(ufl.conditional(ufl.lt(x, 0), x, -x))
    return ufl.conditional(ufl.lt(x, 0), tail, 1) / (1 + tail)


class Quantities:
    """The given quantities and those that laws derive from them, by name."""

    def __init__(self, given: Mapping[str, Expr], laws: Mapping[str, Law]) -> None:
        self._known = dict(given)
        self._laws = dict(laws)
        self._open: list[str] = []

    def __getitem__(self, name: str) -> Expr:
        if name in self._open:
            raise InputError(f"the laws need each other in a circle: {' -> '.join([*self._open, name])}")
        if name not in self:
            raise InputError(f"the model has no law or quantity '{name}'. {suggest(name, self.names())}")
        if name not in self._known:
            self._open.append(name)
            self._known[name] = self.apply(name, self._laws[name])
            self._open.pop()
        return self._known[name]

    def __contains__(self, name: str) -> bool:
        return name in self._known or name in self._laws

    def define(self, name: str, law: Law) -> None:
        """Let a law give the quantity of this name from now on. Laws that have had it already keep the old one."""
        self._known.pop(name, None)
        self._laws[name] = law

    def names(self) -> list[str]:
        """All that a function can ask for."""
        return [name for name in (*self._known, *self._laws) if name.isidentifier()]

    def apply(self, name: str, law: Law, local: Mapping[str, Expr] | None = None) -> Expr:
        """The expression that a law gives, with `local` quantities ahead of the others."""
        made = self.call(f"the law '{name}'", law, local or {})
        if isinstance(made, ufl.Form):
            raise InputError(f"the law '{name}' must give an expression, not an integral")
        return made

    def call(self, what: str, function: Law, local: Mapping[str, Expr]) -> Expr:
        """Call a function with the quantities that its arguments name. `what` says in messages which it is."""
        arguments = {}
        for needed, declared in inspect.signature(function).parameters.items():
            if needed in local or needed in self:
                arguments[needed] = local[needed] if needed in local else self[needed]
            elif declared.default is declared.empty:
                known = [*local, *self.names()]
                raise InputError(f"{what} asks for '{needed}', which the model does not have. {suggest(needed, known)}")
        try:
            made = function(**arguments)
            return made if isinstance(made, ufl.Form) else ufl.as_ufl(made)
        except (TypeError, ValueError, AttributeError) as error:
            raise InputError(
                f"{what} failed: {error}. Its arguments are symbols: use ufl.exp and ufl.conditional, "
                "not math, numpy or if"
            ) from error


def depend_on(expressions: Iterable[Expr], symbol: Expr) -> bool:
    """Whether any of these expressions or forms contains a field."""
    parts = (each if isinstance(each, ufl.Form) else ufl.as_ufl(each) for each in expressions)
    return any(symbol in extract_coefficients(part) for part in parts)


def refuse_dependence(laws: Mapping[str, Expr], symbol: Expr, what: str, reason: str) -> None:
    """Refuse the first of these laws that contains the field `symbol`, which users know as `what`."""
    for name, law in laws.items():
        if depend_on([law], symbol):
            raise InputError(f"the law '{name}' cannot depend on {what}, even through another law: {reason}")
