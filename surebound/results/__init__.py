"""What the verbs return. Start with `entries`, whose fields are the keys of the JSON document.

`readable` turns them into dictionaries and rows, and `text` into what is printed, with `figures` for the digits.
"""

from surebound.results import text  # noqa: F401  (registers how each result prints)
