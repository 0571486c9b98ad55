"""Generates the rule model of a system: its components' states, and the rules by which they depend on each other."""
