"""Reads ASSIST's `.ast` files, with ASSURE's SAMPLE and hooks."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from lark import Token

from sysmodel.errors import Location, ModelError, suggest
from sysmodel.parsing.syntax import Document, Node
from sysmodel.parsing.text import read_text, sibling
from sysmodel.readers.assist_expressions import Expressions, Macro, Values, sure_names
from sysmodel.readers.assist_rules import RuleReader
from sysmodel.rules import expressions as ex
from sysmodel.rules.draft import Draft, assign, initialized
from sysmodel.rules.expressions import Axis, Kind
from sysmodel.rules.hooks import HookFile
from sysmodel.rules.interpreter import constant_value
from sysmodel.rules.model import RuleModel
from sysmodel.rules.sure_constants import Constants, Overrides

_OPTIONS = ("ONEDEATH", "COMMENT", "ECHO", "TRIM")
_STATEMENTS = ("SAMPLE", "REWARD", "HOOKS", "DEATHIF", "PRUNEIF", "TRANTO", "ASSERT", "ENDIF", "ENDFOR", "INPUT")
_LEVELS = ("OFF", "ON", "FULL")
_TOOL_CONTROL = ("C_OPTION", "DEBUG$", "MODSTATS$")
_DEFAULT_RANGE = (0, 255)


class AssistFile:
    def __init__(self, paths: Sequence[Path], hooks: Path | None = None) -> None:
        if len(paths) > 1:
            raise ModelError(f"an ASSIST model is one file, but {len(paths)} were given")
        self.name = str(paths[0])
        self.document = Document(self.name, read_text(paths[0]))
        self.statements: list[Node] = self.document.parse("assist").args
        self._quotes: dict[int | None, list[Node]] = {}
        named_at: Location | None = None
        lines = [s for s in self.statements if s.data == "directive" and s.args[0].upper() == "HOOKS"]
        for i, line in enumerate(lines):
            if i > 0 or len(line.args) != 2 or getattr(line.args[1], "type", "") != "STRING":
                raise ModelError('a model has one HOOKS line, such as HOOKS "file.py";', self.document.where(line))
        if lines and hooks is None:
            named_at = self.document.where(lines[0])
            hooks = sibling(paths[0], lines[0].args[1][1:-1], named_at)
        self.hooks = HookFile(hooks, named_at) if hooks else None

    def quoted(self, token: Token) -> list[Node]:
        """The SURE statements in quoted text, padded so that lines and columns are the file's."""
        if token.start_pos not in self._quotes:
            padding = "\n" * ((token.line or 1) - 1) + " " * (token.column or 0)
            self._quotes[token.start_pos] = self.document.parse("sure", text=padding + token[1:-1]).args
        return self._quotes[token.start_pos]

    def models(self, overrides: Overrides, run_code: bool = True) -> list[RuleModel]:
        """One model for each point of the sweep. Without `run_code` the hooks file is read but not run."""
        try:
            first = Constants(overrides)
            models = [_Reading(self, first).model(run_code)]
            first.check_overrides()
            return models + [_Reading(self, Constants(overrides, x)).model(run_code) for x in first.later_points()]
        except RecursionError:
            raise ModelError("the definitions are nested too deeply", Location(self.name)) from None


def _literal(value: Any) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_literal, value))}]"
    return str(value)


class _Reading:
    """One pass over the file, for one set of constants."""

    def __init__(self, file: AssistFile, sure: Constants) -> None:
        self._file = file
        self._document = file.document
        self._sure = sure
        self._draft = Draft(file.name)
        self._expressions = Expressions(file.document, self._draft, sure, file.hooks)
        self._rules = RuleReader(self._expressions)
        self._start: list[int] | None = None
        self._start_where: Location | None = None
        self._samples: list[tuple[Token, Node | None]] = []

    def model(self, run_code: bool) -> RuleModel:
        for statement in self._file.statements:
            with self._document.at(statement):
                self._statement(statement)
        whole_file = Location(self._file.name)
        if self._start is None:
            raise ModelError(f"the model has no {'START' if self._draft.variables else 'SPACE'}", whole_file)
        for name, value in self._samples:
            with self._document.at(name):
                self._sample(name, value)
        try:
            model = self._finish(self._start, run_code)
            initialize = self._expressions.find_hook("initialize") or self._expressions.find_hook("initialise")
            return replace(model, starts=()) if initialize and not run_code else initialized(model, initialize)
        except ModelError as error:
            error.locate(self._start_where if "starts at" in error.message else whole_file)
            raise

    def _finish(self, start: list[int], run_code: bool) -> RuleModel:
        hooks = self._file.hooks
        settings = self._sure.settings()
        if hooks and run_code and hooks.announcement:
            self._draft.notices[hooks.announcement] = None
        importance = self._expressions.find_hook("importance")
        trim = [name for name in map(self._expressions.find_hook, ("faults_needed", "fault_rate_limit")) if name]
        if len(trim) == 1:
            raise ModelError("trimming needs both hooks, faults_needed and fault_rate_limit")
        self._draft.notices.update(self._sure.notices)
        return self._draft.finish(
            start,
            parameters=dict(self._sure.values),
            hooks=hooks.functions() if hooks and run_code else {},
            importance=ex.hook(importance) if importance else None,
            trim=tuple(map(ex.hook, trim)),
            **settings,
        )

    def _statement(self, node: Node) -> None:
        match node.data:
            case "quoted":
                self._quoted(node.args[0])
            case "constant" if node.args[0].upper() in _OPTIONS:
                self._option(node.args[0].upper(), self._document.excerpt(node.args[1]).upper(), node)
            case "constant":
                self._define(node.args[0], node.args[1])
            case "sweep":
                self._sweep(node)
            case "input":
                for question in node.args:
                    self._define(question.args[-1], None)
            case "directive":
                self._directive(node)
            case "function" | "implicit" | "variable":
                parameters = [
                    name.upper() for part in node.args[1:-1] if part.data == "parameters" for name in part.args
                ]
                self._expressions.declare(node.args[0], Macro(tuple(parameters), node.args[-1]))
            case "space":
                if self._draft.variables:
                    raise ModelError("the model already has a SPACE")
                for field in _fields(node):
                    with self._document.at(field):
                        self._field(field)
            case "initial":
                self._initial(node)
            case "empty":
                pass
            case _:
                if not self._draft.variables:
                    raise ModelError("rules come after SPACE")
                self._rules.read(node, {}, ex.TRUE)

    def _quoted(self, token: Token) -> None:
        for statement in self._file.quoted(token):
            rest = self._sure.execute(self._document, statement)
            starts = statement.data == "constant" and statement.args[0].upper() == "START"
            if rest is not None and rest.signs[0] == "LEE":
                raise ModelError("LEE's method is not supported", self._document.where(rest))
            if starts or (rest is not None and rest.data not in ("command", "run")):
                message = "quoted text may define constants and sweeps, but cannot name states or other files"
                raise ModelError(message, self._document.where(statement))

    def _override(self, name: str, rate: bool) -> Values:
        """What --set gives a constant, read as ASSIST text."""
        document = Document(f"--set {name}", _literal(self._sure.overrides[name]))
        self._expressions.document = document
        try:
            return self._expressions.values(document.parse("assist", "value").args[0], {}, rate)
        finally:
            self._expressions.document = self._document

    def _define(self, spelling: Token, definition: Node | None) -> None:
        """Define a constant for ASSIST, and again for SURE, whose arithmetic can differ."""
        name = spelling.upper()
        sure = self._sure

        def reading(rate: bool) -> Values:
            if name in sure.overrides:
                return self._override(name, rate)
            if definition is None:
                raise ModelError(f"the model asks for {spelling}", hint=f"Give it with --set {spelling}=VALUE.")
            return self._expressions.values(definition, {}, rate)

        own = reading(rate=False)
        values = [constant_value(item, sure.values) for item in own.items]
        sure.defined.add(name)
        if own.items[0].kind is not Kind.BOOL:
            rates = [constant_value(item, sure.values) for item in reading(rate=True).items]
            for i, element in enumerate(sure_names(name, own.axes)):
                if own.axes and element in sure.overrides:
                    values[i] = rates[i] = constant_value(self._override(element, rate=False).items[0], sure.values)
                sure.define(element, values[i] if values[i] == rates[i] else rates[i])
            if any(isinstance(value, float) for value in values):
                values = [float(value) for value in values]
        self._expressions.declare(spelling, Values(own.axes, [ex.const(value) for value in values]))

    def _sweep(self, node: Node) -> None:
        name = node.args[0].upper()
        if name in self._expressions.names:
            raise ModelError(f"{node.args[0]} is already defined")
        if name in self._sure.overrides:
            self._sure.define(name, self._sure.override(name))
            return
        ends = [self._expressions.read(end, {}, rate=True, kind=Kind.REAL) for end in node.args[1:]]
        numbers = [float(constant_value(end, self._sure.values)) for end in ends]
        self._sure.declare(name, numbers, "*" in node.signs, self._document.where(node))

    def _directive(self, node: Node) -> None:
        word, *rest = node.args
        names = [part for part in rest if isinstance(part, Token)]
        if word.upper() == "SAMPLE" and names and names[0].type == "NAME":
            value = rest[-1] if "=" in node.signs else None
            self._samples += [(name, value if name is names[-1] else None) for name in names]
        elif word.upper() == "REWARD":
            if len(names) != 1 or "=" not in node.signs:
                raise ModelError("a reward is written REWARD NAME = expression;")
            rate = self._expressions.read(rest[-1], {}, rate=True)
            self._draft.add_reward(names[0].upper(), rate, False, self._document.where(node))
        elif word.upper() in _OPTIONS:
            self._option(word.upper(), names[0].upper() if names else "ON", node)
        elif word.upper() == "LEE":
            raise ModelError("LEE's method is not supported")
        elif word.upper() not in (*_TOOL_CONTROL, "HOOKS"):
            words = [*_OPTIONS, *_STATEMENTS]
            raise ModelError(f"unknown statement {word}", hint=suggest(word, words))

    def _option(self, name: str, level: str, node: Node) -> None:
        """Options shape ASSIST's output file. None changes the model."""
        if level not in _LEVELS and not re.fullmatch(r"\d+", level):
            raise ModelError(f"{name} is ON, OFF, FULL, 0, 1 or 2, not {level}")
        if name == "TRIM" and level not in ("OFF", "0"):
            self._draft.warn("ignored", "TRIM is not needed: the whole model is solved", self._document.where(node))

    def _span(self, node: Node) -> Axis:
        first, last = (self._expressions.integer(end, {}) for end in node.args)
        return first, last

    def _field(self, node: Node) -> None:
        name, *parts = node.args
        axes = [self._span(span) for part in parts if part.data == "axes" for span in part.args]
        boolean = "BOOLEAN" in node.signs
        span = self._span(parts[-1]) if parts and parts[-1].data == "span" else (0, 1) if boolean else _DEFAULT_RANGE
        self._expressions.declare(name, self._draft.add_variable(str(name), span, axes, boolean))

    def _initial(self, node: Node) -> None:
        if self._start is not None or not self._draft.variables:
            raise ModelError("the model has one START, after SPACE")
        self._start = []
        self._start_where = self._document.where(node)
        for variable, at, value in self._rules.vector(node.args[0], {}):
            if value is None:
                raise ModelError(f"START gives no value for {variable.element_name(at)}")
            self._start.append(int(constant_value(assign(variable, ex.ZERO, value).value, self._sure.values)))

    def _sample(self, name: Token, definition: Node | None) -> None:
        """A statistic is its own expression, or else the variable, IMPLICIT or hook of its name."""
        hook = self._expressions.find_hook(name)
        if definition is not None:
            value = self._expressions.read(definition, {})
        elif name.upper() in self._expressions.names:
            value = self._expressions.read(Node("name", [name]), {})
        elif hook:
            value = ex.hook(hook)
        else:
            known = [*self._expressions.names, *(self._file.hooks.names if self._file.hooks else ())]
            hint = f"{suggest(name, known)} Write SAMPLE {name} = expression; or define a hook {name.lower()}(s)."
            raise ModelError(f"nothing gives {name} a value", hint=hint.strip())
        self._draft.add_statistic(str(name), value, self._document.where(name))


def _fields(node: Node) -> Iterator[Node]:
    for part in node.args:
        yield from [part] if part.data == "field" else _fields(part)
