"""The sampler of rule models that are too large to explore. Start with `estimator`.

For each failure mode, the state is projected on the few quantities that matter to it (`families`, `projections`).
That small chain is explored (`exploring`) and solved for the chance of failure in the time left (`importance`). Paths
of the whole model are then biased by that importance function, and held within a weight window (`sampler`).
"""
