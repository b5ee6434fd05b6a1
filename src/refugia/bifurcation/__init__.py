"""Following states through parameters.

`search.bifurcations` is the way in: it lays a `chart` along the `axis` of a parameter, traces the `branches` by
`continuation`, and has `detection` find each `point` on them, also at `kinks`. `curves` does the same in two
parameters, from the points on some `lines`. `cycles` is the way in for cycles: `following` takes each from its `seeds`
to its ends, as a chain of runs that `dynamics.shooting` closes.
"""
