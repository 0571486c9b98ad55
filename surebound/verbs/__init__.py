"""One module for each public verb. Start with `estimate`.

A verb checks its options, loads the model, lists its cases, and has `engines.table` solve them. What loads compiled
code or a large library is imported inside the verb, so that `--help` and the other verbs do not pay for it.
"""
