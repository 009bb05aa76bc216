"""The baseline: Faugeras & Maury's own scheme (splitting, MUSCL, implicit diffusion) on the box basin.

Compiled, vectorised, with tridiagonal factors kept for a month. The step is one day, or less
where the advection needs it. usage: python -m benchmarks.muscl CELLS_PER_2_DEGREES SIZE_CELLS [RESULT.nc]
"""

import sys
import time
from dataclasses import dataclass

import numpy as np
import xarray as xr
from numba import njit

from fe_fish.case.units import METRES_PER_DEGREE as DEGREE
from fe_fish.cases.basin import effort, forcing

S0, S1, MONTH = 0.4, 1.2, 30 * 86400.0  # the least and the greatest length in m, and a month in s


@dataclass(frozen=True)
class Parameters:
    """The parameters of the box basin that can be varied, in SI units and degC. The defaults are the paper's."""

    temperature_threshold: float = 20.0
    forage_half_saturation: float = 1000.0
    swim_speed: float = 10.0
    growth_rate: float = 3.858e-9
    natural_mortality: float = 4.2438e-8
    catchability: float = 6.43e-8
    density: float = 0.1


PAPER = Parameters()


def movement(lon, lat, month, parameters, relative_size):
    """Yield the velocity (m/s) and the diffusion (m^2/s) eastward, and then northward, with size as the last axis.

    `month` counts from 0, and `relative_size` is each size's length over the greatest.
    """

    def habitat(lon, lat):
        temperature, forage, _, _ = forcing(lon, lat, month)
        warmth = 1 / (1 + np.exp(-0.35 * (temperature - parameters.temperature_threshold)))
        return warmth * forage / (parameters.forage_half_saturation + forage)

    e = 1e-4
    east = (habitat(lon + e, lat) - habitat(lon - e, lat)) / (2 * e * DEGREE * np.cos(np.radians(lat)))
    north = (habitat(lon, lat + e) - habitat(lon, lat - e)) / (2 * e * DEGREE)
    unrest = (1 - habitat(lon, lat))[..., None]
    for current, gradient in zip(forcing(lon, lat, month)[2:], (east, north), strict=True):
        pull = (gradient / (2.5e-7 + abs(gradient)))[..., None]
        velocity = current[..., None] + parameters.swim_speed * unrest * pull * relative_size
        yield velocity, 1e4 + 9e4 * unrest * (1 - abs(pull)) * relative_size**2


@njit(inline="always", fastmath=True)
def slope(a, b, c):
    """Return the monotonised central difference at the middle one of three neighbouring values."""
    lo, hi = b - a, c - b
    size = min(0.5 * abs(c - a), 2 * abs(lo), 2 * abs(hi))
    return np.copysign(size, lo) if lo * hi > 0 else 0.0


@njit(fastmath=True)
def sweep(p, courant, face, cell, lower, upper, inverse, flux, slopes):
    """Advance the density p[n, lanes] in place by one step of MUSCL advection and implicit diffusion along axis 0.

    Faces 0 and n are closed. `Axis` prepares the other arguments, of which the last two are scratch space.
    """
    n, lanes = p.shape
    for i in range(1, n - 1):
        for k in range(lanes):
            slopes[i, k] = slope(p[i - 1, k], p[i, k], p[i + 1, k])
    for i in range(1, n):
        for k in range(lanes):
            c = courant[i, k]
            left = p[i - 1, k] + 0.5 * slopes[i - 1, k] * (1 - c)
            right = p[i, k] - 0.5 * slopes[i, k] * (1 + c)
            flux[i, k] = face[i] * c * (left if c >= 0 else right)
    for k in range(lanes):
        p[0, k] = (p[0, k] - flux[1, k] / cell[0]) * inverse[0, k]
    for i in range(1, n):
        w = 1 / cell[i]
        for k in range(lanes):
            p[i, k] = (p[i, k] + (flux[i, k] - flux[i + 1, k]) * w + lower[i, k] * p[i - 1, k]) * inverse[i, k]
    for i in range(n - 2, -1, -1):
        for k in range(lanes):
            p[i, k] += upper[i, k] * p[i + 1, k]


class Axis:
    """One step of advection and diffusion along one axis. Call it on a density with that axis first, to advance it."""

    def __init__(self, courant, diffusion, face, cell):
        """Factor the diffusion, given the Courant and diffusion numbers on faces, and the sizes of faces and cells."""
        n = len(cell)
        self.courant = np.ascontiguousarray(courant).reshape(n + 1, -1)
        d = diffusion.reshape(n + 1, -1) * face[:, None]
        d[0] = d[-1] = 0
        lower, upper = d[:-1] / cell[:, None], d[1:] / cell[:, None]
        inverse = np.empty_like(lower)
        inverse[0] = 1 / (1 + upper[0])
        for i in range(1, n):
            inverse[i] = 1 / (1 + lower[i] + upper[i] - lower[i] * upper[i - 1] * inverse[i - 1])
        self.args = (self.courant, face, cell, lower, upper * inverse, inverse, np.zeros_like(d), np.zeros_like(lower))

    def __call__(self, p):
        sweep(p.reshape(len(self.args[2]), -1), *self.args)


@njit(fastmath=True)
def react(b, p, survive, lived, fishing, spawn, recruit, weight, catch):
    """Apply a step of death and recruitment to the density b (size, lon, lat), and store it in p (lon, lat, size).

    The step's catch is added to `catch` (lon, lat). `survive` is the share of fish that survive the step, and `lived`
    the mean time (s) that a fish lives in it.
    """
    ns, nx, ny = b.shape
    for i in range(nx):
        for j in range(ny):
            stock = mass = 0.0
            for k in range(ns):
                stock += spawn[k] * b[k, i, j]
                mass += weight[k] * b[k, i, j]
            catch[i, j] += fishing[i, j] * lived[i, j] * mass
            born = lived[i, j] * stock / (0.5e-4 + stock)
            for k in range(ns):
                p[i, j, k] = b[k, i, j] * survive[i, j] + recruit[k] * born


def run(refine, ns, parameters=PAPER, months=12):
    """Solve the box basin on cells of 2 / `refine` degrees and `ns` size cells, and return a Dataset.

    It has the month-end biomass and the monthly catch (kg) in 2-degree cells, and the numbers in 4 cm bins.
    """
    nx, ny, dy, ds = 40 * refine, 25 * refine, 2 * DEGREE / refine, (S1 - S0) / ns
    xe, ye, se = np.linspace(30, 110, nx + 1), np.linspace(-35, 15, ny + 1), np.linspace(S0, S1, ns + 1)
    x, y, s = ((e[1:] + e[:-1]) / 2 for e in (xe, ye, se))
    cos = np.cos(np.radians(y))
    dx, area = dy * cos[:, None], dy**2 * cos
    weight = 4.82e-6 * (100 * s) ** 3.36 * ds
    spawn = 0.5 / (1 + np.exp(0.5 - s)) * weight * np.clip((se[1:] - 0.5) / ds, 0, 1)
    recruit = 0.35e-9 * np.clip((0.5 - se[:-1]) / ds, 0, 1)
    fishing = parameters.catchability * effort(x[:, None], y)
    mortality = parameters.natural_mortality + fishing
    slowing = np.outer(1 - (se - S0) / (S1 - S0), np.ones(nx * ny))
    p = np.ones((nx, ny, 1)) * parameters.density * np.exp(-0.5 * s)
    biomass, numbers, catches = [], [], []
    for month in range(months):
        (u, du), _ = movement(xe[:, None], y[None], month, parameters, s / S1)
        _, (v, dv) = movement(x[None], ye[:, None], month, parameters, s / S1)
        dt = MONTH / max(30, np.ceil(MONTH * max(abs(u / dx).max(), abs(v / dy).max()) / 0.9))
        east = Axis(u * dt / dx, du * dt / dx**2, np.ones(nx + 1), np.ones(nx))
        north = Axis(v * dt / dy, dv * dt / dy**2, np.cos(np.radians(ye)), cos)
        size = Axis(
            parameters.growth_rate * slowing * dt / ds,
            3.215e-12 * (1 + slowing) * dt / ds**2,
            np.ones(ns + 1),
            np.ones(ns),
        )
        survive = np.exp(-mortality * dt)
        lived, catch = (1 - survive) / mortality, np.zeros((nx, ny))
        for _ in range(round(MONTH / dt)):
            east(p)
            by_latitude = np.ascontiguousarray(p.transpose(1, 0, 2))
            north(by_latitude)
            by_size = np.ascontiguousarray(by_latitude.transpose(2, 1, 0))
            size(by_size)
            react(by_size, p, survive, lived, fishing, spawn, recruit, weight, catch)
        biomass.append(p @ weight * area)
        numbers.append(np.einsum("ijl,j->l", p, area) * ds)
        catches.append(catch * area)

    def gridded(maps):
        return np.reshape(maps, (months, 40, refine, 25, refine)).sum((2, 4)).transpose(0, 2, 1)

    return xr.Dataset(
        {
            "biomass": (("time", "lat", "lon"), gridded(biomass), {"units": "kg"}),
            "catch": (("fleet", "time", "lat", "lon"), gridded(catches)[None], {"units": "kg"}),
            "numbers": (("time", "size"), np.reshape(numbers, (months, 20, -1)).sum(2)),
        },
        {"lat": np.arange(-34.0, 15, 2), "lon": np.arange(31.0, 110, 2), "size": np.arange(42.0, 120, 4)},
    )


if __name__ == "__main__":
    run(1, 20, months=1)  # compile
    start = time.process_time()
    result = run(int(sys.argv[1]), int(sys.argv[2]))
    print(f"cpu seconds {time.process_time() - start:.2f}")
    if len(sys.argv) > 3:
        result.to_netcdf(sys.argv[3])
