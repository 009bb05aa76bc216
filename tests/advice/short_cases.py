"""The changes that make each fished model's bundled case short and coarse."""

SHORT = {"time.months": 3, "spin_up.years": 0, "estimate.bounds": {}, "estimate.spin_up": "differentiated"}
CASES = {
    "box-basin": {"domain.resolution": "8 degree", "size.cells": 8, "time.step": "5 day", "output.grid": "10 degree"},
    "layered-basin": {"domain.resolution": "10 degree", "output.grid": "10 degree", "ages.months": [1, 1, 1, 3, 3, 6]},
    "atlantic-bigeye": {"size.cells": 12, "age.max": "3 year"},
}
