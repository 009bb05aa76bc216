"""Laws are plain functions. Each argument names what it needs: a parameter, a field, or another law."""

import inspect
from collections.abc import Callable, Collection, Iterable, Mapping
from types import ModuleType

import ufl
from ufl.algorithms import extract_coefficients

from fe_fish.errors import InputError, suggest
from fe_fish.fem.forms.symbols import Expr, Line, shown_name, symbols_in

type Law = Callable[..., Expr]


def laws_in(module: ModuleType) -> dict[str, Law]:
    """Return the public functions that a module defines, by name."""
    functions = inspect.getmembers(module, inspect.isfunction)
    return {name: law for name, law in functions if law.__module__ == module.__name__ and not name.startswith("_")}


class Quantities:
    """A model's quantities by name: the `given` ones, and the ones that `laws` derive from them on first use."""

    def __init__(self, given: Mapping[str, Expr], laws: Mapping[str, Law]) -> None:
        self._known = dict(given)
        self._laws = dict(laws)
        self._in_progress: list[str] = []  # the laws being evaluated, to detect circular definitions

    def __getitem__(self, name: str) -> Expr:
        """Return the UFL expression of a quantity, calling its law if that has not been done yet.

        Raises InputError if the name is unknown, if the law fails, or if laws need each other in a circle.
        """
        if name in self._in_progress:
            raise InputError(f"the laws need each other in a circle: {' -> '.join([*self._in_progress, name])}")
        if name not in self:
            raise InputError(f"the model has no law or quantity '{name}'. {suggest(name, self.names())}")
        if name not in self._known:
            self._in_progress.append(name)
            self._known[name] = self.apply(name, self._laws[name])
            self._in_progress.pop()
        return self._known[name]

    def __contains__(self, name: str) -> bool:
        """Return whether a quantity of this name is given, or has a law."""
        return name in self._known or name in self._laws

    def define(self, name: str, law: Law) -> None:
        """Define the quantity `name` by this law from now on. Expressions that were already built keep the old one."""
        self._known.pop(name, None)
        self._laws[name] = law

    def modify(self, name: str, change: Callable[[Expr], Expr]) -> None:
        """Replace the quantity `name` by `change` of it. Expressions that were already built keep the old one."""
        if name in self._laws:
            former = self._laws[name]
            self.define(name, lambda: change(self.apply(name, former)))
        else:
            self._known[name] = change(self[name])

    def names(self) -> list[str]:
        """Return the names that a law can use as its arguments."""
        return [name for name in (*self._known, *self._laws) if name.isidentifier()]

    def law_names(self) -> list[str]:
        """Return the names of all quantities that laws give, dotted ones included."""
        return list(self._laws)

    def apply(self, name: str, law: Law, local: Mapping[str, Expr] | None = None) -> Expr:
        """Call a law and return its UFL expression. `local` quantities take precedence, and `name` is for messages.

        Raises InputError if the law asks for an unknown quantity, fails, or returns a form.
        """
        result = self.call(f"the law '{name}'", law, local or {})
        if isinstance(result, ufl.Form):
            raise InputError(f"the law '{name}' must give an expression, not an integral")
        return result

    def call(self, what: str, function: Law, local: Mapping[str, Expr]) -> Expr:
        """Call a function with the quantities that its arguments name, and return its UFL expression or form.

        `local` quantities take precedence over the model's. `what` describes the function in error messages. An
        argument that names no quantity keeps its default. Raises InputError if it has none, or if the function cannot
        work with symbols.
        """
        arguments = {}
        for needed, declared in inspect.signature(function).parameters.items():
            if needed in local or needed in self:
                arguments[needed] = local[needed] if needed in local else self[needed]
            elif declared.default is declared.empty:
                known = [*local, *self.names()]
                raise InputError(f"{what} asks for '{needed}', which the model does not have. {suggest(needed, known)}")
        try:
            result = function(**arguments)
            return result if isinstance(result, ufl.Form) else ufl.as_ufl(result)
        except (TypeError, ValueError, AttributeError) as error:
            raise InputError(
                f"{what} failed: {error}. Its arguments are symbols: use ufl.exp and ufl.conditional, "
                "not math, numpy or if"
            ) from error


def depend_on(expressions: Iterable[Expr], symbol: Expr) -> bool:
    """Return whether any of these UFL expressions or forms contains the field `symbol`."""
    parts = (each if isinstance(each, ufl.Form) else ufl.as_ufl(each) for each in expressions)
    return any(symbol in extract_coefficients(part) for part in parts)


def refuse_dependence(space: Line, laws: Mapping[str, Expr], fields: Collection[str], reason: str) -> None:
    """Raise InputError if one of these laws, which are by name, contains one of the named `fields` of a space.

    The message ends with the `reason`.
    """
    for name, law in laws.items():
        if found := symbols_in(space, law).intersection(fields):
            what = shown_name(min(found))
            raise InputError(f"the law '{name}' cannot depend on {what}, even through another law: {reason}")
