"""Joins the verbs to the solvers in `mc`, `exact` and `validation`. Start with `table`, which says who can answer what.

Each engine turns cases into entries of the results. `job` gives it its time and threads, and `cluster` lends it more.
`comparison`, `summaries`, `weak_links` and `conversion` do the work of `validate`, `check`, `network` and `convert`.
"""
