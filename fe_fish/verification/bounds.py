"""The lemmas that bound the bilinear form and recruitment, against eigenvalues and a search."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg

from fe_fish.arrays import Array
from fe_fish.errors import InputError
from fe_fish.fem.stepping.stabilisation import galerkin_matrix
from fe_fish.verification.check import Check
from fe_fish.verification.subjects import Subject


@dataclass(frozen=True)
class Constants:
    """The extremes of a model's coefficients, in SI units, from which the lemmas' bounds are made.

    Each tuple has an entry for the size axis and, in an ocean model, a second one for space.
    """

    least_diffusion: tuple[float, ...]
    most_diffusion: tuple[float, ...]
    speed: tuple[float, ...]
    divergence: float  # the largest divergence of the velocity, which only the zero-gradient form has
    migration: float  # N ||M||: the number of regions times the largest rate of leaving one
    mortality: float

    @property
    def sufficient_lambda(self) -> float:
        """The rate lambda (1/s) that, by Lemma 3.2, makes the form coercive when it is added to mortality.

        It is the sum over the axes of speed^2 / (2 least_diffusion), plus `divergence` and `migration`.
        """
        advection = sum(v**2 / (2 * d) for v, d in zip(self.speed, self.least_diffusion, strict=True))
        return advection + self.divergence + self.migration


def constants(subject: Subject) -> Constants:
    """Return the extremes of a subject's coefficients over its mesh.

    They are the least and greatest diffusion and the greatest speed along each axis, and the greatest divergence,
    migration and mortality, fishing included, all in the first month. Raises InputError unless diffusion and dispersion
    are above zero everywhere.
    """
    model = subject.simulator.formulation
    operator = subject.operator()
    diffusions, speeds = ([subject.evaluate(model.law[pair[k]]) for pair in subject.diffusions] for k in (0, 1))
    if min(d.min() for d in diffusions) <= 0:
        raise InputError("the theorems need diffusion and dispersion above zero everywhere")
    mortality = subject.evaluate(model.law["mortality"] + model.fishing)[0]
    leaving = sum((subject.evaluate(rate)[0] for rate in model.equation.exchange), np.zeros(1))
    divergence = 0.0  # the closed form has no such term
    if subject.boundary == "neumann":
        on_constant = galerkin_matrix(operator, subject.layout).sum(axis=1).reshape(mortality.shape) / subject.mass
        divergence = abs(on_constant - mortality).max()
    return Constants(
        tuple(d.min() for d in diffusions),
        tuple(d.max() for d in diffusions),
        tuple(np.linalg.norm(v, axis=0).max() for v in speeds),
        divergence,
        len(model.equation.exchange) * leaving.max(),
        mortality.max(),
    )


def continuity_and_coercivity(subject: Subject, multiple: float = 1.25) -> list[Check]:
    """Return two checks of Lemma 3.2, that the bilinear form is continuous and that it is coercive.

    A rate lambda is added to mortality, at `multiple` times `Constants.sufficient_lambda`. The first check is that the
    form's largest singular value in H1 is at most lambda plus the sum of the coefficients' norms. The second is that
    the least eigenvalue of its symmetric part is at least `multiple` - 1, held between 0 and 1/2. Both are in units of
    the sufficient lambda.

    The H1 norm depends on the units of length. They are chosen so that the least diffusions equal the sufficient
    lambda, which gives all terms of the lemma the same size.
    """
    extremes = constants(subject)
    (levels, nodes) = subject.layout.shape
    rate = extremes.sufficient_lambda
    squares = [d / rate for d in extremes.least_diffusion]  # of the units of length
    form = galerkin_matrix(subject.operator(), subject.layout)
    gram: Any = sum(square * matrix for square, matrix in zip(squares, subject.stiffnesses(), strict=True))
    shifts = np.unique([0, 0.003, 0.01, 0.03, 0.1, 0.3, 1, 2, multiple])
    coercive = []
    continuous = []
    for block in subject.blocks:
        rows = (nodes * np.arange(levels)[:, None] + block).ravel()
        mass = np.diag(subject.mass.ravel()[rows])
        inverse = linalg.inv(linalg.cholesky(gram[rows][:, rows].toarray() + mass, lower=True))
        a = inverse @ (form[rows][:, rows] @ inverse.T) / rate
        m = (inverse * np.diag(mass)) @ inverse.T
        coercive.append([linalg.eigvalsh((a + a.T) / 2 + shift * m, subset_by_index=[0, 0])[0] for shift in shifts])
        continuous.append([linalg.svdvals(a + shift * m)[0] for shift in (0, multiple)])
    least_eigenvalues = np.min(coercive, axis=0)
    largest_singular_values = np.max(continuous, axis=0)
    terms = zip(extremes.most_diffusion, extremes.speed, squares, strict=True)
    ceiling = (
        sum(d / x + v / x**0.5 for d, v, x in terms) + extremes.mortality + extremes.divergence + extremes.migration
    ) / rate
    label = "lambda / sufficient lambda"
    suffix = f" ({subject.boundary} form)"
    units = (
        f" Here lambda is {multiple:g} times the sufficient {rate:.3g} per second, which is the unit of the constants."
    )
    needed = np.interp(0, least_eigenvalues, shifts)
    return [
        Check(
            "continuity" + suffix,
            "Lemma 3.2: |a(p, q)| <= C1 |p| |q| in H1. The largest singular value is within the sum of the "
            "coefficients' norms." + units,
            largest_singular_values[1],
            ceiling + multiple,
            axes=(label, "C1", ""),
            curves={
                "measured": ([0, multiple], largest_singular_values),
                "bound": ([0, multiple], [ceiling, ceiling + multiple]),
            },
            companion="value of the form",
        ),
        Check(
            "coercivity" + suffix,
            "Lemma 3.2: a(p, p) >= C2 |p|^2 in H1, with C2 = min(least diffusion / 2, lambda - sufficient lambda). "
            f"The least eigenvalue turns positive at about {needed:.2g} of the sufficient lambda." + units,
            least_eigenvalues[shifts == multiple][0],
            float(np.clip(multiple - 1, 0, 0.5)),
            at_least=True,
            axes=(label, "C2", ""),
            curves={"measured": (shifts, least_eigenvalues), "bound": ([1, 1.5, 2], [0, 0.5, 0.5])},
            companion="value of the form",
        ),
    ]


def recruitment_slopes(subject: Subject) -> tuple[Array, Array]:
    """Return spawning outputs from 1e-20 to 1e20, and the steepest slope of the births just below each of them.

    A slope is the absolute change of the births over the change of the spawning output, from the output before, or from
    zero for the first. The steepest is over all levels and stocks. The 161 outputs are evenly spaced in the logarithm.
    """
    stocks = np.concatenate([[0], np.geomspace(1e-20, 1e20, 161)])
    ones = np.ones_like(subject.stock(subject.start))
    births = np.array([subject.births(stock * ones) for stock in stocks])
    return stocks[1:], abs(np.diff(births, axis=0)).max(axis=(1, 2)) / np.diff(stocks)


def lipschitz_bound(subject: Subject) -> float:
    """Return the lemmas' bound on the Lipschitz constant of recruitment, as a map of the density in L2.

    It is the steepest slope of the births, times the greatest spawning output of one fish, times `subject.extent()`.
    """
    return float(recruitment_slopes(subject)[1].max() * subject.spawning.max() * subject.extent())


def most_fertile_density(subject: Subject, share: float = 1e-4) -> Array:
    """Return the density (level, node) that has the greatest spawning output for its L2 norm.

    It is in proportion to what one fish adds to that output. It is scaled so that the largest stock's spawning output
    is `share` times that at which the slope of recruitment has halved.
    """
    stocks, slopes = recruitment_slopes(subject)
    bend = stocks[np.argmax(slopes < slopes.max() / 2)]
    return subject.spawning * share * bend / subject.stock(subject.spawning).max()


def lipschitz(subject: Subject) -> list[Check]:
    """Search for recruitment's Lipschitz constant over pairs of densities, and check it against the lemma's bound.

    The one check is that the largest ratio found, of the L2 distance between two densities' births to that between the
    densities, is at most `lipschitz_bound`.
    """
    random = np.random.default_rng(0)
    shares = np.geomspace(1e-4, 100, 13)
    largest_ratios = []
    for share in shares:
        shape = most_fertile_density(subject, share)
        ratios = []
        pairs = [(0 * shape, shape), (-shape, shape)]
        pairs += [tuple(shape.max() * random.random((2, *shape.shape)) ** power) for power in (1, 4, 16)]
        pairs += [(0 * shape, shape * subject.one_region())]
        for p, q in pairs:
            change = subject.births(subject.stock(p)) - subject.births(subject.stock(q))
            ratios.append(subject.births_norm(change) / subject.norm(p - q))
        largest_ratios.append(max(ratios))
    bound = lipschitz_bound(subject)
    statement = (
        "Lemma 3.3 (ocean) or 4.2 (regions): recruitment is Lipschitz in L2. The search tries random pairs, and the "
        "direction in which the stock responds most, at each scale of density."
    )
    curves = {"largest ratio found": (shares, largest_ratios), "bound": (shares[[0, -1]], [bound] * 2)}
    return [
        Check(
            "Lipschitz recruitment",
            statement,
            max(largest_ratios),
            bound,
            axes=("stock / where it bends", "ratio", "xy"),
            curves=curves,
            companion="sharp Lipschitz constant",
        )
    ]
