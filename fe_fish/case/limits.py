"""How much a case may ask for, and which values are known in nature.

The limits lie far above real work. They turn a slip of the keyboard into a refusal, where it would have been a job that
runs until it is killed. The ranges are wide too: a value beyond one gets a warning, since its unit is probably wrong.
"""

from fe_fish.case.units import YEAR

MOST_YEARS = 5_000  # of a spin-up or a projection
MOST_MONTHS = 12 * MOST_YEARS
MOST_SIZE_CELLS = 20_000  # also of length bins in a result
MOST_RUNS = 100_000  # draws, restarts or random closures
MOST_DEVIATIONS = 4_000  # of one parameter over a map, or that a fit estimates
MOST_ROWS = 10_000_000  # of one table
MOST_MAP_CELLS = 20_000_000  # of a result's map, or of the raster on which fleets fish

FISH_LENGTH = 1e-4, 25.0  # m, from an egg to a whale shark
FISH_WEIGHT = 1e-10, 1e5  # kg
FISH_AGE = 3600.0, 500 * YEAR  # s
GROWTH = 1e-4 / YEAR, 30 / YEAR  # m/s
SIZE_DISPERSION = 0.0, 10 / YEAR  # m^2/s
RATE = 1e-4 / YEAR, 5000 / YEAR  # 1/s, of death or of migration
SWIMMING_SPEED = 0.0, 200.0  # m/s
DIFFUSION = 0.0, 1e8  # m^2/s, which mixes an ocean in a week
SEA_TEMPERATURE = -5.0, 50.0  # degC
LARGEST_CATCH = 2e10  # kg a year; no fishery has taken more
MOST_ZONES = 500
