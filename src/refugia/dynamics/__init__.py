"""Solutions in time, without space, and where they end.

`solve.solve` is the way in: it reads the `history`, steps with `lsoda` or with the compiled `integrator`, and
records a `series`.
"""
