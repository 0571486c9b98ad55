"""A system's reliability as a formula.

Start with `expansions`, which writes the polynomial that `coefficients` computes. `source_code` writes a function.
"""
