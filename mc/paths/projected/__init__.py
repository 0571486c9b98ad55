"""The sampler of rule models that are too large to explore. Start with `estimator`.

- `measures` and `long_run` turn a measure into questions, and `estimator` answers each.
- For each failure mode, the state is projected on the few quantities that matter to it: `layout`, `families`,
  `projections`, `gauges`.
- That small chain is explored: `exploring`, `successors`, `store`, `chains`.
- It is solved for the chance of failure in the time left: `importance`, `backward`, `census`.
- Paths of the whole model are biased by that importance function, and held within a weight window: `strata`, `plans`,
  `sampler`, `stepping`, `biasing`, `look_ahead`, `window`, `scoring`, `tracking`, `timers`.
"""
