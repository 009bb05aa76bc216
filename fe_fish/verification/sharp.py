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
from fe_fish.verification.bounds import recruitment_curve, steepest
from fe_fish.verification.check import Check
from fe_fish.verification.subjects import PERIODS, Subject, without_limiter
from fe_fish.verification.trajectories import living

_LINEAR = 1e-7  # of the stock at which recruitment bends: so little that recruitment is linear
_AGREEMENT = 1e-4
_MOST_OFFSPRING = 0.9  # for each recruit within one implicit step, which at 1 is singular at the empty sea


def _equality(name: str, statement: str, measured: Any, expected: Any, label: str, bound: float = _AGREEMENT) -> Check:
    """The check that the largest of some measured values equals the largest expected."""
    measured, expected = np.atleast_1d(measured, expected)
    curves = {
        "measured": (np.arange(len(measured)), measured),
        "bound, which is attained": ([0, len(measured)], [max(expected)] * 2),
    }
    statement += " Measured is the relative difference."
    return Check(name, statement, abs(max(measured) / max(expected) - 1), bound, False, ("trial", label, ""), curves)


def value_of_the_form(subject: Subject) -> list[Check]:
    """The closed form on p = q = length, where movement and migration drop out."""
    formulation = subject.simulator.formulation
    law = formulation.law
    length = subject.space.length
    parts = law["dispersion"], -law["growth"] * length, (law["mortality"] + formulation.fishing) * length**2
    integrals = [(subject.mass * subject.evaluate(part)[0]).sum() for part in parts]
    function = subject.evaluate(length)[0].ravel()
    found = function @ galerkin_matrix(subject.operator(), subject.layout) @ function
    scale = np.abs(integrals).sum()
    statement = (
        "The matrix whose eigenvalues are bounded above is that of the form: for p = q = length it gives the integral "
        "of dispersion - growth * length + mortality * length^2."
    )
    return [_equality("value of the form", statement, 1 + (found - sum(integrals)) / scale, 1.0, "ratio", 1e-9)]


@dataclass(frozen=True)
class _Linearised:
    """A period at the empty sea: p_new = carry p_old + recruit stock p_new. Densities are flat."""

    carry: Any  # a LinearOperator
    births: sparse.csr_array  # (unknown, stock): for a unit of each stock
    recruit: Array  # (unknown, stock): what is left of those at the period's end
    stock: sparse.csr_array  # (stock, unknown)

    @classmethod
    def of(cls, subject: Subject) -> "_Linearised":
        operator = without_limiter(subject.operator())
        levels, nodes = subject.layout.shape
        storage = sparse.diags_array(subject.mass.ravel() / operator.step)
        factors = splu(sparse.csc_array(storage + monotone_matrix(operator, subject.layout)))
        inverse = LinearOperator(storage.shape, factors.solve, lambda right: factors.solve(right, "T"), dtype=float)
        little = subject.stock(steepest(subject, _LINEAR)).max()
        count = subject.stock_of_node.max() + 1
        slopes = subject.births(np.full(count, little)) / little
        level, each = np.indices(slopes.shape).reshape(2, -1)
        births = sparse.csr_array((slopes.ravel(), (level * nodes + each, each)), (levels * nodes, count))
        where = np.tile(subject.stock_of_node, levels), np.arange(levels * nodes)
        stock = sparse.csr_array(((subject.stock_weights * subject.spawning).ravel(), where))
        recruit = births.toarray()
        if subject.births_are_a_source:
            recruit = factors.solve(subject.mass.reshape(-1, 1) * recruit)
        return cls(subject.carry(inverse @ aslinearoperator(storage)), births, recruit, stock)

    def period(self) -> Any:
        """The LinearOperator from p_old to p_new."""
        own_offspring = np.linalg.inv(np.eye(self.stock.shape[0]) - self.stock @ self.recruit)
        return self.carry + aslinearoperator(self.recruit @ own_offspring) @ aslinearoperator(self.stock) @ self.carry


def at_the_empty_sea(subject: Subject) -> list[Check]:
    """The companions that rest on recruitment being steepest where there are fewest fish."""
    slopes = recruitment_curve(subject)[1]
    if slopes[0] < 0.999 * slopes.max():
        statement = "Recruitment is not steepest at the empty sea, so its bounds have no sharp companions."
        return [
            Check("slope of recruitment at the empty sea, over its greatest", statement, slopes[0] / slopes.max(), None)
        ]
    linear = _Linearised.of(subject)
    return [_lipschitz(subject, linear), _contraction(subject, linear), _dependence(subject, linear)]


def _lipschitz(subject: Subject, linear: _Linearised) -> Check:
    levels, nodes = subject.layout.shape
    count = linear.stock.shape[0]
    columns = linear.births.T.toarray().reshape(count, levels, nodes)[..., :count]
    dual_norms = np.sqrt(linear.stock.power(2) @ (1 / subject.weights.ravel()))
    constants = dual_norms * [subject.births_norm(column) for column in columns]
    shape = steepest(subject, _LINEAR)
    ratios = []
    for each in np.argsort(constants)[-3:]:
        density = shape * (subject.stock_of_node == each)
        ratios.append(subject.births_norm(subject.births(subject.stock(density))) / subject.norm(density))
    statement = (
        "The least Lipschitz constant is the slope at the empty sea, times the L2 norms of the weight of spawners and "
        "of the sizes of recruits. A few fish, spread like that weight, attain it."
    )
    return _equality("sharp Lipschitz constant", statement, ratios, constants, "ratio")


def _contraction(subject: Subject, linear: _Linearised) -> Check:
    guess = steepest(subject, _LINEAR)
    found = subject.trajectory(0 * guess, without_limiter, lambda n: subject.births(subject.stock(guess)))
    expected = [np.zeros(guess.size)]
    for _ in range(PERIODS):
        expected.append(linear.carry @ expected[-1] + linear.recruit @ (linear.stock @ guess.ravel()))
    measured, wanted = (
        [subject.norm(p.reshape(guess.shape)) / subject.norm(guess) for p in run] for run in (found, expected)
    )
    statement = (
        "Near the empty sea the map that freezes recruitment is linear, and stretches a steady guess by just the "
        "factor that its matrices give."
    )
    return _equality("sharp contraction", statement, measured, wanted, "norm of the image / that of the guess")


def _dependence(subject: Subject, linear: _Linearised) -> Check:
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
    worst *= subject.norm(steepest(subject, _LINEAR)) / subject.norm(worst)
    system = subject.stepper.factored(without_limiter(subject.operator()))
    stock = living(subject)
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
    return _equality("sharp continuous dependence", statement, growth, largest, "growth in one period")
