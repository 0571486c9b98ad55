"""Systems with dependencies: a Markov chain for each set of interdependent components, joined by a decision diagram.

Start with `solver`. `occupancy` solves one set's chain.
"""
