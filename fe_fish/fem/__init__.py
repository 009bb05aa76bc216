"""Finite elements: from a weak form in UFL to positive, conservative time steps and their derivatives.

Words used throughout this package: a *level* is one length (or age class) of the mesh, a *node* is one point of the
sea's surface, and a *field* is an array (level, node). A *face* lies between two levels, and an *edge* between two
nodes. A *column* is all levels of one node. An MPI rank holds a *slab* of levels on a *patch* of ocean.

`linearised` returns a function's tangent-linear map, and `pull_back` applies its adjoint. In adjoint code, `by_x` is
the derivative of the objective function by x.
"""
