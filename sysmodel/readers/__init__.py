"""One reader for each file format. Start with `formats.open_source`, which picks among them.

`assist`, `sure` and `prism` give rule models, and `pnml` a Petri net. `native` (TOML), `openpsa`, `galileo` and
`adviser` give a Design. `graphml`, `gml` and `edges` (CSV) give a graph, which `graphs` turns into a Design.
"""
