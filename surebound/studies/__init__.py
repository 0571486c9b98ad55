"""Studies: many points of one model, kept in a file that outlasts any stop. Start with `conduct`.

`designs` and `specs` list the points, `driver` works through them, `store` keeps them, and `analysis` sums them up.
"""
