"""Generates the rule model of a system: its components' states, and the rules by which they depend on each other.

Start with `models`, which calls the others in order. `maker` holds the model under construction. `lumping` sorts the
components into `units`. `faults`, `groups`, `gates` and `spreading` add the rules, and `dont_care` merges states.
"""
