"""Importance sampling of rule models. Start with `measures`, which picks one of two samplers.

`explored` steers by a graph of the likeliest states, and `projected` by small chains, where no graph covers the model.
Both are given a `subject`, weigh general recoveries by `white`, and report how the model fails through `causes`.
"""
