"""Binary decision diagrams (BDDs), and what is computed from them.

Start with `building.build`. It finds a circuit's `modules`, lists the operations for each variable order (`planning`),
and runs them (`running`) on a `store` of nodes. The finished `diagram` gives probabilities and `cut_sets`. `enclosing`
bounds a diagram that is too large, and `multivalued` handles sets of dependent variables.
"""
