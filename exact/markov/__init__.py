"""Continuous-time Markov chains, solved to full relative precision.

Start with `measures.solve`, or `rewards.solve`. `exploration` builds a sparse `chain`, less its `vanishing` states.
`transient` solves it at given times. `long_run` gives MTTF and the steady state, by `elimination` or `iteration`.
"""
