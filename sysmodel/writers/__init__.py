"""One writer for each format that `convert` produces.

`native` (TOML) and `openpsa` write a Design. `assist` and `prism` write a rule model, through `plain`. `listing` writes
a chain state by state, and is the shortest to start with.
"""
