"""Exact solvers. This package never imports `mc`, so that their agreement is evidence.

    markov/         rule models, as continuous-time Markov chains
    diagrams/       circuits, as binary decision diagrams
    networks/       graphs, by the frontier method
    polynomials/    a diagram as a reliability polynomial, or as source code
    systems.py      measures of a system of independent components
    decomposition/  systems with dependencies, as small chains joined by a diagram

Start with `markov.measures.solve` for rule models, and `systems.diagram_of` for systems.
"""
