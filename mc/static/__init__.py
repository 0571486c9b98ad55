"""Importance sampling of independent components at one moment, with no decision diagram. Start with `estimator`.

- The system is simplified, and split into failure modes: `modules`, `conditioning`, `networks`, `modes`.
- Its likely failures are found: `cuts`, `flows`, `trees`, `families`. `tuning` makes a `mixture` of them.
- Failures found by other means show what the mixture would miss: `annealing`, `witnesses`, `accounting`.
- `lanes` and `reaching` evaluate 64 samples at once. `lives` gives a mean life.

A component is *flipped* in a sample if it is not in its usual condition: down, unless it is nearly always down.
`states` lists samples by their flipped components.
"""
