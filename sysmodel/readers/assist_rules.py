"""Stamps out ASSIST's rules: TRANTO, DEATHIF, PRUNEIF and ASSERT, inside IF and FOR."""

from collections.abc import Iterator

from sysmodel import limits
from sysmodel.errors import ModelError, notice, suggest
from sysmodel.parsing.syntax import Node
from sysmodel.readers.assist_expressions import Expressions, Scope
from sysmodel.rules import expressions as ex
from sysmodel.rules.draft import assign
from sysmodel.rules.expressions import Expr, Kind, Variable
from sysmodel.rules.model import Assignment, Cause, Rule, Timing

_NAME_LENGTH = 60


class RuleReader:
    def __init__(self, expressions: Expressions) -> None:
        self._expressions, self._document, self._draft = expressions, expressions.document, expressions.draft
        self._read = expressions.read

    def read(self, node: Node, scope: Scope, guard: Expr) -> None:
        """Add the rules under a node, each enabled only where `guard` holds."""
        if guard.constant and not guard.data:
            return
        try:
            self._expressions.spend(1)
            self._dispatch(node, scope, guard)
        except ModelError as error:
            error.locate(self._document.where(node))
            raise

    def _dispatch(self, node: Node, scope: Scope, guard: Expr) -> None:
        match node.data:
            case "block":
                for rule in node.args:
                    self.read(rule, scope, guard)
            case "guarded" | "branch":
                test = self._read(node.args[0], scope, kind=Kind.BOOL)
                for block, holds in zip(node.args[1:], (test, ex.logical_not(test)), strict=False):
                    self.read(block, scope, ex.all_of([guard, holds]))
            case "loop":
                name, members, block = node.args
                if name.upper() in scope or isinstance(self._expressions.names.get(name.upper()), Variable):
                    raise ModelError(f"{name} is already in use; give this loop's index another name")
                for value, present in self._members(members, scope):
                    self.read(block, {**scope, name.upper(): value}, ex.all_of([guard, present]))
            case "stop":
                name = self._document.excerpt(node.args[0])
                where = self._document.where(node)
                name = name if len(name) <= _NAME_LENGTH else f"{name[:_NAME_LENGTH]}... (line {where.line})"
                condition = ex.all_of([guard, self._read(node.args[0], scope, kind=Kind.BOOL)])
                self._draft.add_stop(Cause(name, pruned=node.signs[0] != "DEATHIF"), condition, where)
            case "assertion":
                where = self._document.where(node)
                broken = ex.all_of([guard, ex.logical_not(self._read(node.args[0], scope, kind=Kind.BOOL))])
                self._draft.add_watch(broken, notice("assertion", "this ASSERT fails", where), where)
            case "tranto":
                self._draft.add_rule(self._tranto(node, scope, guard))

    def _members(self, node: Node, scope: Scope) -> Iterator[tuple[Expr, Expr]]:
        """Each value that a loop's index can take, and the condition on the state for taking it."""
        for member in [node] if node.data == "limits" else node.args:
            if member.data not in ("span", "limits"):
                yield self._read(member, scope, kind=Kind.INT), ex.TRUE
                continue
            first, last = (self._read(end, scope, kind=Kind.INT) for end in member.args)
            if not (first.stateful or last.stateful):
                first, last = (ex.const(self._expressions.integer(end, scope)) for end in member.args)
            if not last.high - first.low < limits.ARRAY_ELEMENTS:
                raise ModelError(f"this FOR can run more than {limits.ARRAY_ELEMENTS:,} times")
            values = range(int(first.low), int(last.high) + 1)
            self._expressions.spend(4 * len(values))
            for value in map(ex.const, values):
                ends = [] if first.constant and last.constant else [(first, value), (value, last)]
                yield value, ex.all_of(ex.compare("<=", a, b) for a, b in ends)

    def _tranto(self, node: Node, scope: Scope, guard: Expr) -> Rule:
        destination, law, *priced = node.args
        inner = destination
        while inner.data in ("group", "slot") and len(inner.args) == 1:
            inner = inner.args[0]
        effect = self._read(inner, scope) if self._expressions.is_hook(inner) else None
        if effect is not None:
            assignments: tuple[Assignment, ...] = ()
        elif destination.data == "assignments":
            assignments = tuple(self._assignment(assignment, scope) for assignment in destination.args)
        else:
            assignments = tuple(self._positional(destination, scope))

        where = self._document.where(node)
        indices = [f"{key}={value.data}" for key, value in scope.items() if isinstance(value, Expr) and value.constant]
        name = ", ".join([f"line {where.line}", *indices])
        numbers = [self._read(arg, scope, rate=True, kind=Kind.REAL) for arg in law.args]
        timing = Timing[law.data.upper()]
        costs = tuple(
            (own.args[0].upper(), self._read(own.args[1], scope, rate=True, kind=Kind.REAL)) for own in priced
        )
        if timing is Timing.RECOVERY:
            probability = numbers[2] if len(numbers) == 3 else ex.const(1.0)
            return Rule(
                name, guard, timing, probability, assignments, effect, numbers[0], numbers[1], where, costs=costs
            )
        return Rule(name, guard, timing, numbers[0], assignments, effect, where=where, costs=costs)

    def _assignment(self, node: Node, scope: Scope) -> Assignment:
        name, *indices = node.args[0].args
        with self._document.at(node):
            variable = self._expressions.names.get(name.upper())
            if not isinstance(variable, Variable):
                hint = suggest(name, (variable.name for variable in self._draft.variables))
                raise ModelError(f"{name} is not a state variable", hint=hint)
            at = ex.position(name, variable.axes, [self._read(index, scope, kind=Kind.INT) for index in indices])
            if node.signs == ["="]:
                return assign(variable, at, self._read(node.args[1], scope))
            return assign(variable, at, ex.add(ex.state(variable, at), ex.const(1 if node.signs == ["++"] else -1)))

    def _positional(self, node: Node, scope: Scope) -> Iterator[Assignment]:
        for variable, at, value in self.vector(node, scope):
            unchanged = value is None or (value.op == "state" and value.data is variable and value.args[0].data == at)
            if value is not None and not unchanged:
                yield assign(variable, ex.const(at), value)

    def vector(self, node: Node, scope: Scope) -> Iterator[tuple[Variable, int, Expr | None]]:
        """A value for each element of the state, as START and a positional TRANTO list them."""
        values = list(self._expressions.slots(node, scope))
        if len(values) != self._draft.width:
            message = f"this lists {len(values)} values, but SPACE has {self._draft.width}"
            raise ModelError(message, self._document.where(node))
        given = iter(values)
        return ((variable, i, next(given)) for variable in self._draft.variables for i in range(variable.size))
