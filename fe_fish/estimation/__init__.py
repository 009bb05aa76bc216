"""Fitting any model to observations: the objective function, optimisers, uncertainty and sensitivity.

Throughout the package, `k` is the vector of controls, which are the estimated parameters on the optimiser's scale (see
`controls`). The *cost* is the objective function, and `by_x` is a derivative by x. `jobs` is the place to start
reading.
"""
