"""Importance sampling steered by an explored graph that covers the model. Start with `estimator`.

- `measures`, `rewards`, `regenerative` and `regeneration_state` turn each measure into `goals`: chances of a stop.
- `graph` explores the likeliest states, and `survey` warns of what is wrong in them.
- `zero_variance` makes the proposal from hitting probabilities: `hitting`, `relaxation`. Off the graph, `proposals`.
- `methods` builds the `sampler`, whose paths are weighted by `weights` and `crossing`, and again by `replay`.
- `ageing` is the sampler for laws that are not exponential.
"""
