"""Systems: components with lifetime laws, and a structure that says when the whole is down.

Start with `design`, which is a system as its author wrote it, with `laws`, `formulas` and `dependencies`. `building`
checks it (`soundness`) and turns its structure into a `circuit` of threshold gates (`wiring`). The result is a `System`
if the components are independent, and else a `Coupled`. `generate` makes a rule model of either. `networks` has graphs.
"""
