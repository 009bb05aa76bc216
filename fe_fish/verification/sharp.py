"""Sharp companions to the theorems whose bounds are too slack to catch an error in the code.

Each compares a measured value with what it must equal. Those values come from the laws, and from plain sparse
matrices that SciPy solves with: not from the solvers, the Picard iteration or the recruitment that are checked.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator, splu, svds

from fe_fish.arrays import Array
from fe_fish.fem.stepping.stabilisation import galerkin_matrix, monotone_matrix
from fe_fish.verification.bounds import most_fertile_density, recruitment_slopes
from fe_fish.verification.check import Check
from fe_fish.verification.subjects import PERIODS, Subject, without_limiter
from fe_fish.verification.trajectories import nonlinear_start

_LINEAR = 1e-7  # a share of the spawning output at which recruitment bends, so small that recruitment is linear
_AGREEMENT = 1e-4
_MOST_OFFSPRING = 0.9  # for each recruit within one implicit step; at 1 that step is singular in an empty sea


def _equality_check(
    name: str, statement: str, measured: Any, expected: Any, label: str, bound: float = _AGREEMENT
) -> Check:
    """Return a check that the largest `measured` value equals the largest `expected` one, to a relative `bound`.

    The Check's measured value is |max(measured) / max(expected) - 1|. Either may be a number or a sequence. `name` and
    `statement` are those of the Check, and `label` names the measured quantity in its plot.
    """
    measured, expected = np.atleast_1d(measured, expected)
    curves = {
        "measured": (np.arange(len(measured)), measured),
        "bound, which is attained": ([0, len(measured)], [max(expected)] * 2),
    }
    statement += " Measured is the relative difference."
    return Check(
        name, statement, abs(max(measured) / max(expected) - 1), bound, axes=("trial", label, ""), curves=curves
    )


def value_of_the_form(subject: Subject) -> list[Check]:
    """Check the assembled form with closed boundaries against its integral for p = q = length.

    Movement and migration drop out for that function, which leaves the integral of dispersion - growth * length +
    (mortality + fishing) * length^2. The two must agree to 1e-9 of the sum of those three terms' sizes. The `subject`
    must have closed boundaries.
    """
    formulation = subject.simulator.formulation
    law = formulation.law
    length = subject.space.length
    parts = law["dispersion"], -law["growth"] * length, (law["mortality"] + formulation.fishing) * length**2
    integrals = [(subject.mass * subject.evaluate(part)[0]).sum() for part in parts]
    function = subject.evaluate(length)[0].ravel()
    assembled = function @ galerkin_matrix(subject.operator(), subject.layout) @ function
    scale = np.abs(integrals).sum()
    statement = (
        "The matrix whose eigenvalues are bounded above is that of the form: for p = q = length it gives the integral "
        "of dispersion - growth * length + mortality * length^2."
    )
    return [
        _equality_check("value of the form", statement, 1 + (assembled - sum(integrals)) / scale, 1.0, "ratio", 1e-9)
    ]


@dataclass(frozen=True)
class _EmptySeaPeriod:
    """One period, linearised about a sea without fish: p_new = carry @ p_old + recruit @ stock @ p_new.

    Densities are flattened to one axis of unknowns.
    """

    carry: Any  # the LinearOperator that takes a density through the period without births
    births: sparse.csr_array  # (unknown, stock): the births from a unit of each stock's spawning output
    recruit: Array  # (unknown, stock): what is left of those births at the period's end
    stock: sparse.csr_array  # (stock, unknown): gives each stock's spawning output from a density

    @classmethod
    def of(cls, subject: Subject) -> "_EmptySeaPeriod":
        """Build the matrices of one of a subject's periods, linearised about a sea without fish.

        The steps are backward Euler's without the limiter, and the births are those of a tiny spawning output, over
        that output.
        """
        operator = without_limiter(subject.operator())
        levels, nodes = subject.layout.shape
        storage = sparse.diags_array(subject.mass.ravel() / operator.step)
        factors = splu(sparse.csc_array(storage + monotone_matrix(operator, subject.layout)))
        inverse = LinearOperator(storage.shape, factors.solve, lambda right: factors.solve(right, "T"), dtype=float)
        little = subject.stock(most_fertile_density(subject, _LINEAR)).max()
        count = subject.stock_of_node.max() + 1
        slopes = subject.births(np.full(count, little)) / little
        level, stock_number = np.indices(slopes.shape).reshape(2, -1)
        births = sparse.csr_array(
            (slopes.ravel(), (level * nodes + stock_number, stock_number)), (levels * nodes, count)
        )
        where = np.tile(subject.stock_of_node, levels), np.arange(levels * nodes)
        stock = sparse.csr_array(((subject.stock_weights * subject.spawning).ravel(), where))
        recruit = births.toarray()
        if subject.births_are_a_source:
            recruit = factors.solve(subject.mass.reshape(-1, 1) * recruit)
        return cls(subject.carry(inverse @ aslinearoperator(storage)), births, recruit, stock)

    def period(self) -> Any:
        """Return the LinearOperator from p_old to p_new, births included."""
        own_offspring = np.linalg.inv(np.eye(self.stock.shape[0]) - self.stock @ self.recruit)
        return self.carry + aslinearoperator(self.recruit @ own_offspring) @ aslinearoperator(self.stock) @ self.carry


def at_the_empty_sea(subject: Subject) -> list[Check]:
    """Return the sharp checks of the Lipschitz constant, of contraction and of continuous dependence.

    A sharp check compares a measured value with the exact one from the model's matrices, linearised about a sea without
    fish. That needs recruitment to be steepest there. If it is not, the result is a single Check without a bound, which
    says so.
    """
    slopes = recruitment_slopes(subject)[1]
    if slopes[0] < 0.999 * slopes.max():
        statement = "Recruitment is not steepest at the empty sea, so its bounds have no sharp companions."
        return [
            Check("slope of recruitment at the empty sea, over its greatest", statement, slopes[0] / slopes.max(), None)
        ]
    linear = _EmptySeaPeriod.of(subject)
    return [_sharp_lipschitz(subject, linear), _sharp_contraction(subject, linear), _sharp_dependence(subject, linear)]


def _sharp_lipschitz(subject: Subject, linear: _EmptySeaPeriod) -> Check:
    """Check that a few fish, in the most fertile shape, attain the exact Lipschitz constant of recruitment.

    Measured is the L2 norm of the births over that of the density, for a tiny density in each of the three stocks with
    the largest constants. The density is in proportion to a fish's spawning output. The largest ratio must equal, to a
    relative 1e-4, the largest constant from `linear`, the period's matrices about a sea without fish.
    """
    levels, nodes = subject.layout.shape
    count = linear.stock.shape[0]
    columns = linear.births.T.toarray().reshape(count, levels, nodes)[..., :count]
    dual_norms = np.sqrt(linear.stock.power(2) @ (1 / subject.weights.ravel()))
    constants = dual_norms * [subject.births_norm(column) for column in columns]
    shape = most_fertile_density(subject, _LINEAR)
    ratios = []
    for stock_number in np.argsort(constants)[-3:]:
        density = shape * (subject.stock_of_node == stock_number)
        ratios.append(subject.births_norm(subject.births(subject.stock(density))) / subject.norm(density))
    statement = (
        "The least Lipschitz constant is the slope at the empty sea, times the L2 norms of the weight of spawners and "
        "of the sizes of recruits. A few fish, spread like that weight, attain it."
    )
    return _equality_check("sharp Lipschitz constant", statement, ratios, constants, "ratio")


def _sharp_contraction(subject: Subject, linear: _EmptySeaPeriod) -> Check:
    """Check that the solver and the linearised matrices agree on how the proofs' fixed-point map scales a guess.

    The guess is constant in time, and so small that recruitment is linear. The map starts from a sea without fish, and
    in each of PERIODS periods adds the births that the guess gives, in place of the model's own. This is run twice:
    by the `subject`'s solver without the limiter, and with `linear`, the matrices of one period about an empty sea.

    Each run gives the largest ratio, over time, of the density's L2 norm to that of the guess. The Check measures the
    relative difference of the two ratios, and passes up to 1e-4. The ratios themselves need not be below one.
    """
    guess = most_fertile_density(subject, _LINEAR)
    stepped = subject.trajectory(0 * guess, without_limiter, lambda n: subject.births(subject.stock(guess)))
    expected = [np.zeros(guess.size)]
    for _ in range(PERIODS):
        expected.append(linear.carry @ expected[-1] + linear.recruit @ (linear.stock @ guess.ravel()))
    measured, predicted = (
        [subject.norm(p.reshape(guess.shape)) / subject.norm(guess) for p in run] for run in (stepped, expected)
    )
    statement = (
        "Near the empty sea the map that freezes recruitment is linear, and stretches a steady guess by just the "
        "factor that its matrices give."
    )
    return _equality_check("sharp contraction", statement, measured, predicted, "norm of the image / that of the guess")


def _sharp_dependence(subject: Subject, linear: _EmptySeaPeriod) -> Check:
    """Check that the greatest growth of a difference in one period equals the period's largest singular value.

    Growth is the ratio of the L2 distances between two densities after and before a period without the limiter. Three
    pairs are tried, one of which differs from an empty sea along the singular vector of `linear`, the period's matrices
    about that sea. The largest growth must match to a relative 1e-4.

    If each recruit would have over 0.9 offspring within the period, the step is not linear, and the result is a Check
    of that number without a bound.
    """
    if (offspring := abs(np.linalg.eigvals(linear.stock @ linear.recruit)).max()) > _MOST_OFFSPRING:
        statement = (
            "At the empty sea, the recruits of one period would within it spawn so many times their own number. The "
            "step is then far from linear, so continuous dependence has no sharp companion."
        )
        return Check("offspring of recruits within a period", statement, float(offspring), None)
    root = np.sqrt(subject.weights.ravel())
    scaled = (
        aslinearoperator(sparse.diags_array(root)) @ linear.period() @ aslinearoperator(sparse.diags_array(1 / root))
    )
    _, (largest,), (direction,) = svds(scaled, 1, tol=1e-5, v0=np.ones(len(root)))
    worst = abs(direction / root).reshape(subject.layout.shape)
    worst *= subject.norm(most_fertile_density(subject, _LINEAR)) / subject.norm(worst)
    system = subject.stepper.factored(without_limiter(subject.operator()))
    stock = nonlinear_start(subject)
    random = np.random.default_rng(0)
    pairs = [(stock, stock * (1 + 0.01 * random.random(stock.shape))), (stock, stock + 1e4 * worst), (0 * worst, worst)]
    growth = [
        subject.norm(subject.step(system, q, 1, None) - subject.step(system, p, 1, None)) / subject.norm(q - p)
        for p, q in pairs
    ]
    statement = (
        "In one period no difference grows by more than the largest singular value of the step at the empty sea, and "
        "the difference along its singular vector grows by just that."
    )
    return _equality_check("sharp continuous dependence", statement, growth, largest, "growth in one period")
