"""Tools for reading text, which know nothing of models.

`text` decodes files. `syntax` parses with the Lark grammars in this folder, into nodes that know their line.
`sections` walks TOML tables. Start with `syntax.Document`.
"""
