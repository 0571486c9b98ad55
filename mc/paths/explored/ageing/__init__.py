"""The sampler for rule models with clocks, which keeps the age of each. Start with `estimator`.

`sampler` follows a path, and `steps` draws each firing and its likelihood ratio.
"""
