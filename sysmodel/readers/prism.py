"""Reads continuous-time Markov chains in the PRISM language."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from sysmodel import limits
from sysmodel.errors import Location, ModelError, Notice, suggest
from sysmodel.parsing.settings import refuse_repeats
from sysmodel.parsing.syntax import Document, Node
from sysmodel.parsing.text import read_text
from sysmodel.parsing.unused import Unused, look_alikes
from sysmodel.readers.prism_composition import SILENT, Branch, Process, composed
from sysmodel.rules import expressions as ex
from sysmodel.rules.draft import WAIT, Draft, assign, initialized
from sysmodel.rules.expressions import Expr, Kind, Variable
from sysmodel.rules.interpreter import constant_value
from sysmodel.rules.model import Cause, Reward, Rule, RuleModel, Timing
from sysmodel.rules.prism_expressions import read, read_option
from sysmodel.rules.sure_constants import Overrides

FAILED = "failed"  # the label that is the failure condition, where none is given
_OTHER_KINDS = "dtmc|probabilistic|mdp|nondeterministic|pta|pomdp|popta|ma|smg|csg|tptg|ctmdp|lts|idtmc|imdp"
_UNSUPPORTED = re.compile(rf"(?m)^[^\S\n]*({_OTHER_KINDS})\b(?![^\n]*[:=])")
_DEFINITION_DEPTH = limits.NESTING // 5  # each level of definitions takes several frames of Python's stack
_ONE_STATE = "Give each variable its value, as in x = 0 & up & !busy."
Renaming = Mapping[str, str]


@dataclass(frozen=True)
class PrismFile:
    name: str
    document: Document
    items: Sequence[Node]
    failure: str | None = None
    reward: str | None = None  # the name of a reward, or an expression for one

    @property
    def settable(self) -> list[str]:
        return [str(item.args[0]) for item in self.items if item.data == "constant"]

    def models(self, overrides: Overrides, run_code: bool = True) -> list[RuleModel]:
        try:
            return [_Reading(self, overrides).model()]
        except ModelError as error:
            error.locate(Location(self.name))
            raise


def read_prism(paths: Sequence[Path]) -> PrismFile:
    if len(paths) > 1:
        raise ModelError("a PRISM model is one file; give its failure with --failure", Location(str(paths[1])))
    document = Document(str(paths[0]), read_text(paths[0]))
    code = re.sub(r'//[^\n]*|"[^"\n]*"', "", document.text)
    if found := _UNSUPPORTED.search(code):
        where = Location(document.file, code.count("\n", 0, found.end()) + 1)
        raise ModelError(f"this is a {found[1]} model, and only ctmc is supported", where)
    items = document.parse("prism").args
    if not any(item.data == "kind" for item in items):
        message = "with no model type this is an mdp, and only ctmc is supported" if items else "the file has no model"
        raise ModelError(message, Location(document.file))
    return PrismFile(document.file, document, items)


def _deadlock(rules: Sequence[Rule]) -> Expr:
    """No transition has a rate above 0, not even one that leads back to the same state."""
    return ex.logical_not(ex.any_of(ex.all_of([rule.guard, ex.compare(">", rule.rate, ex.ZERO)]) for rule in rules))


class _Reading:
    def __init__(self, file: PrismFile, overrides: Overrides) -> None:
        self._file = file
        self._document = file.document
        self._draft = Draft(file.name)
        self._definitions: dict[tuple[str, bool], Node] = {}  # by name, and whether it is a label
        self._variables: dict[str, tuple[Variable, str | None]] = {}  # and the module that may change each
        self._known: dict[tuple[str, bool, int], Expr | None] = {}
        self._start: list[int] = []
        self._initialised: list[str] = []
        self._actions = {SILENT}
        self._overrides: dict[str, object] = {}
        self._built_in: dict[str, Callable[[], Expr]] = {}  # labels, which are known once the modules are read
        self._depth = 0
        self._unrenamed = dict[str, str]()
        for item in self._of("constant", "formula", "label"):
            if self._definitions.setdefault((item.args[0].strip('"'), item.data == "label"), item) is not item:
                raise ModelError(f"{item.args[0]} is defined twice", self._document.where(item))
        constants = file.settable
        refuse_repeats(overrides, constants)
        for given, value in overrides.items():
            names = [given] if given in constants else [name for name in constants if name.upper() == given.upper()]
            if len(names) > 1:
                raise ModelError(f"--set {given} could mean {' or '.join(names)}")
            if not names:
                raise ModelError(f"--set {given}: the model has no such constant", hint=suggest(given, constants))
            self._overrides[names[0]] = value

    def _of(self, *kinds: str) -> list[Node]:
        return [item for item in self._file.items if item.data in kinds]

    def _read(self, node: Node, renaming: Renaming, kind: Kind | None = None) -> Expr:
        with self._document.at(node):
            value = read(self._document, node, lambda name, label: self._name(name, label, renaming))
            return value if kind is None else ex.convert(value, kind)

    def _constant(self, item: Node) -> Expr:
        name = item.args[0]
        kinds = {"BOOL": Kind.BOOL, "DOUBLE": Kind.REAL, "RATE": Kind.REAL, "PROB": Kind.REAL}
        kind = next((kinds[sign] for sign in item.signs if sign in kinds), Kind.INT)
        if name in self._overrides:
            given = self._overrides[name]
            text = str(given).lower() if str(given).lower() in ("true", "false") else str(given)
            value = read_option(f"--set {name}", text, self._plain_name, Kind.REAL if kind is Kind.INT else kind)
            value = ex.whole(value) if kind is Kind.INT else value
        elif len(item.args) == 1:
            raise ModelError(
                f"the constant {name} has no value", self._document.where(item), f"Give one with --set {name}=..."
            )
        else:
            value = self._read(item.args[1], self._unrenamed)
        with self._document.at(item):
            if value.kind is Kind.REAL and kind is Kind.INT:
                raise ModelError(f"{name} is an int, so it cannot be {constant_value(value, {}):g}")
            return ex.const(constant_value(ex.convert(value, kind), {}))

    def _is_formula(self, name: str) -> bool:
        return (name, False) in self._definitions and self._definitions[name, False].data == "formula"

    def _plain_name(self, name: str, label: bool) -> Expr:
        return self._name(name, label, self._unrenamed)

    def _name(self, name: str, label: bool, renaming: Renaming) -> Expr:
        """A formula is put in before the module is renamed, so the renaming reaches inside it."""
        name = name if label or self._is_formula(name) else renaming.get(name, name)
        if label and name in self._built_in and (name, label) not in self._definitions:
            return self._built_in[name]()
        if not label and name in self._variables:
            return ex.state(self._variables[name][0])
        if (item := self._definitions.get((name, label))) is None:
            known = [own for own, is_label in self._definitions if is_label == label]
            if not label:
                known += self._variables
            raise ModelError(
                f'the label "{name}" is not defined' if label else f"{name} is not defined", hint=suggest(name, known)
            )
        key = (name, label, id(renaming) if item.data == "formula" else 0)
        if key not in self._known:
            self._known[key] = None
            self._depth += 1
            if self._depth > _DEFINITION_DEPTH:
                raise ModelError(f"definitions are nested more than {_DEFINITION_DEPTH} deep")
            self._known[key] = self._constant(item) if item.data == "constant" else self._read(item.args[1], renaming)
            self._depth -= 1
        if (value := self._known[key]) is None:
            raise ModelError(f"{name} is defined in terms of itself")
        return value

    def _modules(self) -> Iterator[tuple[str, Node, Renaming]]:
        found: dict[str, tuple[Node, Renaming]] = {}
        for item in (*self._of("module"), *self._of("renamed")):
            name, *rest = item.args
            if name in found or (item.data == "renamed" and rest[0] not in found):
                message = f"the module {name} is defined twice" if name in found else f"there is no module {rest[0]}"
                raise ModelError(message, self._document.where(item))
            if item.data == "module":
                found[name] = item, self._unrenamed
            elif len(set(rest[1::2])) < len(rest[1::2]):
                raise ModelError(f"the module {name} renames one name twice", self._document.where(item))
            else:
                body, earlier = found[rest[0]]
                pairs = dict(zip(map(str, rest[1::2]), map(str, rest[2::2]), strict=True))
                found[name] = body, pairs | {old: pairs.get(new, new) for old, new in earlier.items()}
        return ((name, *own) for name, own in found.items())

    def _declare(self, node: Node, module: str | None, renaming: Renaming) -> None:
        name, *parts = node.args
        name = renaming.get(name, str(name))
        boolean = "BOOL" in node.signs
        span = (-limits.STATE_VALUE, limits.STATE_VALUE)
        with self._document.at(node):
            if name in self._variables or (name, False) in self._definitions:
                raise ModelError(
                    f"{name} is defined twice", hint="A renamed module must rename each variable." if renaming else ""
                )
            if ranged := bool(parts and parts[0].data == "span"):
                low, high = (int(constant_value(self._read(end, renaming, Kind.INT), {})) for end in parts.pop(0).args)
                span = low, high
            variable = self._draft.add_variable(name, (0, 1) if boolean else span, boolean=boolean)
            if parts:
                start = self._read(parts[0], renaming, Kind.BOOL if boolean else Kind.INT)
                self._initialised.append(name)
            else:
                start = ex.const(span[0] if ranged else 0)
            self._variables[name] = variable, module
            self._start.append(int(constant_value(start, {})))

    def _branches(self, command: Node, module: str, renaming: Renaming) -> Iterator[Branch]:
        guard = self._read(command.args[1], renaming, Kind.BOOL)
        for branch in command.args[2:]:
            changes = []
            for change in branch.args[-1].args:
                with self._document.at(change):
                    name = renaming.get(change.args[0], change.args[0])
                    variable, owner = self._variables.get(name, (None, None))
                    if variable is None or owner not in (None, module):
                        hint = "" if variable else suggest(name, self._variables)
                        raise ModelError(f"{name} is not a variable of {module}", hint=hint)
                    changes.append(assign(variable, ex.ZERO, self._read(change.args[1], renaming)))
            rate = self._read(branch.args[0], renaming, Kind.REAL) if len(branch.args) > 1 else ex.const(1.0)
            yield Branch(module, guard, rate, tuple(changes), self._document.where(command))

    def _only(self, kind: str, words: str) -> Node | None:
        items = self._of(kind)
        if len(items) > 1:
            raise ModelError(f"there is more than one {words}", self._document.where(items[1]))
        return items[0] if items else None

    def _process(self, module: str, body: Node, renaming: Renaming) -> Process:
        process: Process = {}
        for command in (node for node in body.args[1:] if node.data == "command"):
            action = "".join(renaming.get(name, name) for name in command.args[0].args)
            process.setdefault(action, []).extend((own,) for own in self._branches(command, module, renaming))
        return process

    def _transitions(self, modules: Sequence[tuple[str, Node, Renaming]]) -> Iterator[tuple[str, Rule]]:
        """Branches that fire together do so at the product of their rates."""
        processes = {module[0]: self._process(*module) for module in modules}
        for action, firings in composed(self._document, self._only("system", "system"), processes).items():
            self._actions.add(action)
            for parts in firings:
                name = action or f"{parts[0].module}, line {parts[0].where.line}"
                guard = ex.all_of(part.guard for part in parts)
                rate = ex.multiply(*(part.rate for part in parts))
                changes = tuple(change for part in parts for change in part.changes)
                if len({change.variable.name for change in changes}) < len(changes):
                    raise ModelError(f"{name} sets one variable twice", parts[-1].where)
                yield action, Rule(name, guard, Timing.SLOW, rate, changes, where=parts[0].where)

    def _fixed(self, node: Node) -> Iterator[tuple[str, int]]:
        """The values that a conjunction gives to variables."""
        if node.data in ("both", "group"):
            yield from (pair for part in node.args for pair in self._fixed(part))
            return
        subject = node.args[0] if node.data == "negation" or node.signs == ["="] else node
        if subject.data == "name" and subject.args[0] in self._variables:
            kind = Kind.BOOL if self._variables[subject.args[0]][0].boolean else Kind.INT
            self._read(node, self._unrenamed, Kind.BOOL)
            value = (
                self._read(node.args[1], self._unrenamed, kind) if node.signs == ["="] else ex.const(subject is node)
            )
            if value.constant:
                yield str(subject.args[0]), int(value.data)
                return
        raise ModelError("init ... endinit must name one state", self._document.where(node), _ONE_STATE)

    def _initial(self) -> list[int]:
        if (block := self._only("initial", "init ... endinit")) is None:
            return self._start
        values: dict[str, int] = {}
        with self._document.at(block):
            if self._initialised:
                raise ModelError(f"{self._initialised[0]} has an init of its own, beside init ... endinit")
            for name, value in self._fixed(block.args[0]):
                if values.setdefault(name, value) != value:
                    raise ModelError(f"init ... endinit gives {name} two values")
            for name in (name for name in self._variables if name not in values):
                raise ModelError(f"init ... endinit gives {name} no value", hint=_ONE_STATE)
        return [values[name] for name in self._variables]

    def _at_start(self) -> Expr:
        values = zip(self._draft.variables, self._initial(), strict=True)
        return ex.all_of(ex.compare("=", ex.state(own), ex.const(bool(x) if own.boolean else x)) for own, x in values)

    def _notices(self, modules: Sequence[tuple[str, Node, Renaming]]) -> list[Notice]:
        """Of renamings that change nothing, which PRISM allows, and of names of one kind that are easily confused."""
        commands = (node for _, body, _ in modules for node in body.args[1:] if node.data == "command")
        actions = {str(name): self._document.where(node) for node in commands for name in node.args[0].args}
        renamable = {*actions, *self._actions, *self._variables, *self._file.settable}
        renamable.update(str(name) for item in self._of("renamed") for name in item.args[3::2])
        unused = Unused()
        for item in self._of("renamed"):
            for name in (str(name) for name in item.args[2::2] if name not in renamable):
                kind = "formula" if self._is_formula(name) else "unknown name"
                unused.add(f"renaming of the {kind}", name, self._document.where(item))
        notices = unused.notices() + look_alikes("actions", actions.items())
        notices += look_alikes("variables", ((name, None) for name in self._variables))
        for kind in ("constant", "formula", "label"):
            names = ((item.args[0].strip('"'), self._document.where(item)) for item in self._of(kind))
            notices += look_alikes(f"{kind}s", names)
        return notices

    def _rewards(self, item: Node, place: int, transitions: Sequence[tuple[str, Rule]]) -> Reward:
        name = next((arg.strip('"') for arg in item.args if isinstance(arg, str)), str(place))
        parts = defaultdict(list)
        for line in (arg for arg in item.args if not isinstance(arg, str)):
            guard = self._read(line.args[-2], self._unrenamed, Kind.BOOL)
            value = self._read(line.args[-1], self._unrenamed, Kind.REAL)
            action = "".join(line.args[0].args) if line.data == "cost" else None
            parts[action].append(ex.choice(guard, value, ex.const(0.0)))
        rate = ex.add(ex.const(0.0), *parts.pop(None, []))
        for action in parts.keys() - self._actions:
            raise ModelError(f"no command has the action {action}", self._document.where(item))
        flows = (
            ex.choice(r.guard, ex.multiply(r.rate, ex.add(*parts[a])), ex.const(0.0))
            for a, r in transitions
            if a in parts
        )
        return Reward(name, rate, ex.add(ex.const(0.0), *flows), True, self._document.where(item))

    def model(self) -> RuleModel:
        file = self._file
        draft = self._draft
        modules = list(self._modules())
        constants = {str(item.args[0]): self._plain_name(item.args[0], False) for item in self._of("constant")}
        for item in self._of("shared"):
            self._declare(item.args[0], None, self._unrenamed)
        for module, body, renaming in modules:
            for node in (node for node in body.args[1:] if node.data == "variable"):
                self._declare(node, module, renaming)
        if not draft.variables:
            raise ModelError("the model has no variables")
        transitions = list(self._transitions(modules))
        for _, rule in transitions:
            draft.add_rule(rule, quietly=True)
        draft.rules = [*(rule for rule in draft.rules if rule.assignments), WAIT]
        self._built_in = {"init": self._at_start, "deadlock": lambda: _deadlock([rule for _, rule in transitions])}
        draft.notices.update(dict.fromkeys(self._notices(modules)))
        labels = [name for name, label in self._definitions if label]
        if (failure := file.failure or (f'"{FAILED}"' if FAILED in labels else None)) is not None:
            draft.add_stop(Cause(failure), read_option("--failure", failure, self._plain_name, Kind.BOOL), None)
        draft.rewards = [self._rewards(item, i, transitions) for i, item in enumerate(self._of("rewards"), 1)]
        if file.reward is not None and file.reward.upper() not in (reward.name.upper() for reward in draft.rewards):
            try:
                rate = read_option("--reward", file.reward, self._plain_name, Kind.REAL)
                draft.rewards.append(Reward(file.reward, rate, while_down=True))
            except ModelError:
                if not re.fullmatch(r"\w+", file.reward):
                    raise
        example = (
            f"""--failure '"{labels[0]}"'. The labels are {", ".join(labels)}""" if labels else "--failure 'x > 3'"
        )
        parameters = {name: value.data for name, value in constants.items() if value.kind is not Kind.BOOL}
        model = draft.finish(self._initial(), parameters=parameters)
        return initialized(replace(model, unstopped=None if failure else f"Give one, as in {example}."), None)
