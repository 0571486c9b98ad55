"""Network reliability by the frontier method, which sweeps the graph one link at a time.

Start with `frontier`. `blocks` and `ordering` plan its sweeps. `diagrams` keeps a sweep as a decision diagram,
`enclosing` truncates it for bounds, and `hierarchy` has Valdivia's approximations.
"""
