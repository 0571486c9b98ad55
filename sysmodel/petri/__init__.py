"""Stochastic and timed Petri nets.

Start with `net`, whose parts are in `elements`. `rules` turns a net into a rule model, `observing` says what is
measured of a timed one, and `ring` builds the slotted ring.
"""
