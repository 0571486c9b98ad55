"""Discrete-event simulation of timed Petri nets. An event costs about the logarithm of the net's size.

Start with `estimator`, which makes intervals from independent runs. `kernel` is one run, over the arrays of `tables`
and the event list of `queues`.
"""
