"""Guaranteed bounds on a rule model's unreliability, by uniformized path enumeration. Start with `refinement`.

`refinement` repeats passes of `enumeration`, whose kernel is `uniformization`. `poisson` gives the chance that a
path's jumps come in time. `sequences` lists the likeliest and the shortest ways to fail.
"""
