"""The sampler for rule models with clocks, which keeps the age of each."""
