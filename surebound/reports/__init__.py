"""Results as a page and as charts. Start with `page`.

`charts` plots curves, ranges and studies, and `drawing` draws a network.
"""
