"""Fixed points of expensive maps whose unknowns are some fields, such as the integrals that a time step depends on."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from fe_fish.arrays import Array
from fe_fish.errors import SolverError
from fe_fish.fem.layout import Layout

type Fields = dict[str, Array]

_SLACK = 10  # a factor on the tolerance, since the map itself is only solved to that tolerance
_FAST = 0.3  # Picard iteration goes on while each pass leaves at most this share of the residual
_NEWTON_FORCING = 1e-2  # the share of the residual that the linear solve of a Newton step may leave
_SHORTEST_STEP = 1 / 64  # of a line search


class NotSettled(SolverError):
    """An iteration has run out of passes. `field` is the one that changed most, by the relative amount `change`."""

    def __init__(self, field: str = "", change: float = math.nan) -> None:
        super().__init__(field, change)
        self.field, self.change = field, change


class Limits(NamedTuple):
    """The relative tolerance to which a map is evaluated, and the most passes that an iteration on it may make."""

    tolerance: float
    max_iterations: int


class FieldVectors:
    """Joins fields of the names and shapes of those in `like` into vectors, in which each of those has a norm of 1.

    A field that is zero is not scaled. Every rank has its own part of a vector, and all must call the methods together.
    """

    def __init__(self, layout: Layout, like: Mapping[str, Array], inverse: bool = False) -> None:
        """With `inverse`, fields are multiplied by those norms and not divided, as suits derivatives by the fields."""
        self._layout = layout
        self._shapes = {name: field.shape for name, field in like.items()}
        norms = np.sqrt(layout.sum([np.vdot(field, field) for field in like.values()]))
        sizes = [field.size for field in like.values()]
        self._cuts = np.cumsum(sizes)[:-1]
        self._scale = np.repeat(np.where(norms > 0, norms, 1.0) ** (1 if inverse else -1), sizes)

    def vector(self, fields: Mapping[str, Array]) -> Array:
        """Return the vector of some fields by name. A missing one counts as zero, and further ones are ignored."""
        parts = [np.broadcast_to(fields.get(name, 0.0), shape).ravel() for name, shape in self._shapes.items()]
        return self._scale * np.concatenate(parts)

    def fields(self, vector: Array) -> Fields:
        """Return the fields of a vector, by name."""
        parts = np.split(vector / self._scale, self._cuts)
        return {name: part.reshape(shape) for (name, shape), part in zip(self._shapes.items(), parts, strict=True)}

    def products(self, vectors: Array, vector: Array) -> Array:
        """Return the inner product of a vector with another, or with each row of an array of them."""
        return self._layout.sum(vectors @ vector)

    def norm(self, vector: Array) -> float:
        """Return the Euclidean norm of a vector."""
        return math.sqrt(self.products(vector, vector))

    def failure(self, residual: Array) -> NotSettled:
        """Return the error that names the field with the largest part of a vector `residual`."""
        norms = [self.norm(part) for part in np.split(residual, self._cuts)]
        return NotSettled(list(self._shapes)[int(np.argmax(norms))], max(norms))


def linear_fixed_point(
    linear: Callable[[Fields], Fields], given: Fields, vectors: FieldVectors, limits: Limits
) -> Fields:
    """Return the fields x that solve x = given + linear(x), by GMRES. Raises NotSettled after too many passes."""
    right = vectors.vector(given)
    solution, left = _gmres(linear, right, vectors, _SLACK * limits.tolerance, limits.max_iterations)
    if not left <= _SLACK * limits.tolerance:
        raise NotSettled(vectors.failure(right).field, left)
    return vectors.fields(solution)


def _gmres(
    linear: Callable[[Fields], Fields], right: Array, vectors: FieldVectors, tolerance: float, most: int
) -> tuple[Array, float]:
    """Return the vector x that best solves x - linear(x) = right, and the share of `right` that is left over.

    The search ends at a share of `tolerance`, or after `most` evaluations of `linear`.
    """
    if not (size := vectors.norm(right)):
        return right, 0.0
    basis = (right / size)[None]
    hessenberg = np.zeros((most + 1, most))
    for count in range(1, most + 1):
        new = basis[-1] - vectors.vector(linear(vectors.fields(basis[-1])))
        for _ in range(2):  # Gram and Schmidt's method needs a second pass to be stable
            overlaps = vectors.products(basis, new)
            hessenberg[:count, count - 1] += overlaps
            new = new - overlaps @ basis
        hessenberg[count, count - 1] = length = vectors.norm(new)
        if not math.isfinite(length):
            raise SolverError("a derivative of a nonlinear term is NaN or infinite")
        matrix, target = hessenberg[: count + 1, :count], np.eye(count + 1)[0]
        shares = np.linalg.lstsq(matrix, target)[0]
        left = float(np.linalg.norm(matrix @ shares - target))
        if left <= tolerance or not length:
            break
        basis = np.vstack([basis, new / length])
    return size * shares @ basis[:count], left


def _keeping_sign(point: Array, image: Array) -> Array:
    """Return a vector with zeros in place of the negative entries whose `image` under the map is not negative."""
    return np.where(image >= 0, np.maximum(point, 0.0), point)


def newton_fixed_point[T](
    update: Callable[[Fields], tuple[Fields, T]],
    linearised: Callable[[T], Callable[[Fields], Fields]],
    guess: Fields,
    layout: Layout,
    limits: Limits,
) -> T:
    """Solve x = update(x)[0] from a `guess`, and return update(x)[1] there.

    Picard iteration is tried first, since it is cheap. Once it is slow, Newton's method takes over, with GMRES and a
    line search. `linearised(update(x)[1])` gives the derivative of the map at x. A SolverError at a trial point only
    shortens the step. Raises NotSettled after too many passes. All ranks of the `layout` must call this together.
    """
    fields, result = update(guess)
    vectors = FieldVectors(layout, {name: np.maximum(abs(each), abs(fields[name])) for name, each in guess.items()})
    point, image = vectors.vector(guess), vectors.vector(fields)
    size = vectors.norm(image - point)
    is_slow = False
    for _ in range(limits.max_iterations):
        if size <= _SLACK * limits.tolerance:
            return result
        step = image - point
        if is_slow:
            step = _gmres(linearised(result), step, vectors, _NEWTON_FORCING, limits.max_iterations)[0]
        share = 1.0
        while True:
            trial = _keeping_sign(point + share * step, image)
            try:
                fields, trial_result = update(vectors.fields(trial))
                trial_size = vectors.norm(vectors.vector(fields) - trial)
            except SolverError:
                trial_size = math.inf
            if not is_slow or trial_size < size or share <= _SHORTEST_STEP:
                break
            share /= 2
        is_accepted = trial_size < size or (is_slow and math.isfinite(trial_size))
        if is_slow and not is_accepted:
            break
        is_slow |= not trial_size <= _FAST * size
        if is_accepted:
            point, image, size, result = trial, vectors.vector(fields), trial_size, trial_result
    raise vectors.failure(image - point)


def relaxed_fixed_point[T](
    update: Callable[[Fields], tuple[Fields, T]],
    guess: Fields,
    vectors: FieldVectors,
    limits: Limits,
    keeps_sign: bool = False,
) -> T:
    """Solve x = update(x)[0] from a `guess` with Aitken's relaxation, and return update(x)[1] there.

    With `keeps_sign`, an iterate is negative only where the map's own value is. Raises NotSettled after too many
    passes. All ranks must call this together.
    """
    point = vectors.vector(guess)
    relaxation = 1.0
    last_change = None
    for _ in range(limits.max_iterations):
        fields, result = update(vectors.fields(point))
        image = vectors.vector(fields)
        change = image - point
        if vectors.norm(change) <= _SLACK * limits.tolerance * vectors.norm(image):
            return result
        if last_change is not None:
            projection, squared_norm = vectors.products(
                np.array([last_change, change - last_change]), change - last_change
            )
            relaxation = float(np.clip(-relaxation * projection / (squared_norm or np.inf), 0.05, 2.0))
        point = point + relaxation * change
        point = _keeping_sign(point, image) if keeps_sign else point
        last_change = change
    raise vectors.failure(change / (vectors.norm(image) or 1.0))
