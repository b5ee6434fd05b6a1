"""Solutions in time, without space, and where they end.

A `problem` states a model for the compiled `driver`, whose steps make a `trajectory`. It has two kinds: a `run` of the
densities, and a `variation`, which carries small disturbances along. `solve.solve` reads a `series` from one run.
`attractors` makes ever longer ones, until `settling` finds an equilibrium or `periodic` a cycle.
"""
