"""Plain simulation of timed Petri nets, at a cost for each event that follows the logarithm of their size."""
