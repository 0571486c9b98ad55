"""Parses text with a Lark grammar into small nodes that know their place in the file."""

import functools
import re
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.resources import files
from typing import Any

from lark import Lark, Token, UnexpectedCharacters, UnexpectedInput, UnexpectedToken
from lark.lexer import PatternStr

from sysmodel import limits
from sysmodel.cache import cache_folder
from sysmodel.errors import Location, ModelError, suggest

_MEANINGFUL = {"NAME": "a name", "NUMBER": "a number", "STRING": "quoted text", "FILE": "a file name"}

# What word processors substitute for plain characters.
_TYPOGRAPHY = str.maketrans("\u2212\u2013\u201c\u201d\u00a0\u202f\u200b\ufeff", '--""    ')


class _TooDeep(Exception):
    pass


class Node:
    """One use of a grammar rule. `args` holds nodes, names and numbers; `signs` keywords and punctuation."""

    __slots__ = ("args", "children", "data", "depth", "first", "last", "signs")

    def __init__(self, data: str, children: list[Any]) -> None:
        self.data, self.children = str(data), children
        if data.startswith("_"):
            return
        self.args: list[Any] = [c for c in children if isinstance(c, Node) or c.type in _MEANINGFUL]
        self.signs: list[str] = [c.upper() for c in children if isinstance(c, Token) and c.type not in _MEANINGFUL]
        self.depth: int = 1 + max((c.depth for c in children if isinstance(c, Node)), default=0)
        self.first: Token | None = _edge(children[0], "first") if children else None
        self.last: Token | None = _edge(children[-1], "last") if children else None
        self.children = []
        if self.depth > limits.NESTING:
            raise _TooDeep(self.first)


def _edge(child: Node | Token, side: str) -> Token | None:
    token: Token | None = child if isinstance(child, Token) else getattr(child, side)
    return token


@functools.cache
def _parser(grammar: str) -> Lark:
    folder = cache_folder()
    return Lark(
        files("sysmodel.parsing").joinpath(f"{grammar}.lark").read_text(encoding="utf-8"),
        parser="lalr",
        start=["start", "value"],
        keep_all_tokens=True,
        tree_class=Node,
        cache=str(folder / f"{grammar}.parser") if folder else False,
    )


class Document:
    """A text and the name of the file that it came from."""

    def __init__(self, file: str, text: str) -> None:
        self.file, self.text = file, text.translate(_TYPOGRAPHY)
        self._lines = self.text.split("\n")

    def parse(self, grammar: str, start: str = "start", text: str | None = None) -> Node:
        """Parse the document, or `text`, which must line up with it."""
        parser = _parser(grammar)
        try:
            tree: Any = parser.parse(self.text if text is None else text, start)
        except _TooDeep as error:
            raise ModelError(f"this is nested more than {limits.NESTING} deep", self.where(error.args[0])) from None
        except UnexpectedInput as error:
            raise self._explain(parser, error) from None
        assert isinstance(tree, Node)
        return tree

    def where(self, part: Node | Token) -> Location:
        token = _edge(part, "first")
        return self._place(token.line or 0, token.column or 0) if token else Location(self.file)

    def _place(self, line: int, column: int) -> Location:
        return Location(self.file, line, column, self._lines[line - 1] if 0 < line <= len(self._lines) else "")

    @contextmanager
    def at(self, part: Node | Token) -> Iterator[None]:
        """Errors raised inside are placed at this part, unless they have a closer place."""
        try:
            yield
        except ModelError as error:
            error.locate(self.where(part))
            raise

    def excerpt(self, node: Node) -> str:
        """A node's own text on one line, without comments."""
        assert node.first is not None and node.last is not None
        text = self.text[node.first.start_pos : node.last.end_pos]
        return " ".join(re.sub(r"\(\*.*?\*\)|\{.*?\}", " ", text, flags=re.DOTALL).split())

    def _explain(self, parser: Lark, error: UnexpectedInput) -> ModelError:
        where = self._place(max(error.line, 0), max(error.column, 0))
        before, rest = where.text[: where.column - 1], where.text[where.column - 1 :]
        if rest.startswith(("{", '"', "(*")) or (before.endswith("(") and rest.startswith("*")):
            closer = {"{": "}", '"': '"'}.get(rest[0], "*)")
            if closer not in self.text[(error.pos_in_stream or 0) + 1 :]:
                return ModelError(f"this is never closed by {closer}", where)
        if isinstance(error, UnexpectedCharacters):
            return ModelError(f"unexpected character {error.char!r}", where)
        assert isinstance(error, UnexpectedToken)
        found = "end of the text" if error.token.type == "$END" else repr(str(error.token)[:40])
        patterns = {terminal.name: terminal.pattern for terminal in parser.terminals}
        words = sorted(p.value for name in error.expected if isinstance(p := patterns.get(name), PatternStr))
        expected = [_MEANINGFUL[name] for name in sorted(error.expected) if name in _MEANINGFUL]
        if re.search(r"\d,\d", before[-1:] + rest[:2]) and rest.startswith(","):
            hint = "Numbers take a decimal point, not a comma."
        elif ";" in words and not before.strip() and error.token.type != "$END":
            hint = "Is a ; missing from the line before?"
        elif error.token.type == "NAME" and (nearest := suggest(error.token, filter(str.isalpha, words))):
            hint = nearest
        elif len(expected + words) <= 8:
            hint = f"Expected {' or '.join(expected + words)}"
        else:
            hint = "Is a ;, a bracket, an ENDIF or an ENDFOR missing?" if error.token.type == "$END" else ""
        return ModelError(f"unexpected {found}", where, hint)


def number(token: str) -> int | float:
    """A NUMBER token. D marks an exponent, as in Fortran."""
    return int(token) if token.isdigit() and len(token) < 16 else float(token.lower().replace("d", "e"))
