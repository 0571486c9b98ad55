"""Holds the engines against each other, against claimed values, and against plain simulation. Start with `verdict`.

- `plain` runs a copy of a model from `stress` through the simulators that share no compiled code: `reference` for
  rule models and `structure` for systems. `nets` is the same for timed Petri nets.
- `coverage` counts how often intervals hold a known value.
- `suite` has problems with closed forms.
"""
