"""Runs as much of IEC 61131-3 Structured Text as the block and its program use, from blark's parse of it."""

import operator
import re
import struct
from functools import cache
from types import SimpleNamespace

import blark
from blark import transform as st

_OPERATORS = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": lambda left, right: abs(left) // right * (1 if left >= 0 else -1),
    "MOD": lambda left, right: abs(left) % right * (1 if left >= 0 else -1),
    "=": operator.eq,
    "<>": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "AND": operator.and_,
    "OR": operator.or_,
}
_COMPARISONS = ("=", "<>", "<", "<=", ">", ">=")
_KINDS = {"BOOL": bool, "INT": int, "DINT": int, "LINT": int, "WORD": int, "REAL": float, "LREAL": float}
_BITS = {"INT": 16, "DINT": 32, "LINT": 64, "WORD": 17}


def _as(kind, value):
    if kind == "REAL":
        return struct.unpack("f", struct.pack("f", value))[0]
    return round(value) if kind in _BITS else _KINDS[kind](value)


@cache
def block_in(folder):
    """The block and its structure of tags."""
    return [parse((folder / f"{name}.st").read_text()) for name in ("CellctlHandshake", "CellctlTags")]


@cache
def parse(source):
    result = blark.parse_source_code(source)
    if result.exception is not None:
        raise SyntaxError(str(result.exception))
    return result.transform().items[0]


def types_of(declarations):
    return {str(v.variable): str(item.init.spec.type) for item in declarations for v in item.variables}


def memory(types):
    """Every variable at its zero. A name that was never declared is an error to read or write."""
    return SimpleNamespace(
        types=types, **{name: _KINDS[kind]() for name, kind in types.items() if kind in _KINDS}
    )


class Instance:
    def __init__(self, block, structure):
        items = [item for section in block.declarations for item in section.items]
        self.pins = self._initialised(items)
        self.pins.Tags = self._initialised(structure.declaration.declarations)
        self._body = block.body

    def _initialised(self, items):
        own = memory(types_of(items))
        for item in items:
            if item.init.value is not None:
                setattr(own, str(item.variables[0].variable), self._value(item.init.value))
        return own

    def scan(self):
        self._run(self._body)

    def _place(self, variable):
        if isinstance(variable, st.MultiElementVariable):
            return getattr(self.pins, variable.name.name), variable.elements[0].field.name
        return self.pins, variable.name

    def _assign(self, variable, value):
        holder, name = self._place(variable)
        kind = holder.types[name]
        assert type(value) is _KINDS[kind], f"{name} is {kind}, and is given {value!r}"
        assert kind not in _BITS or abs(value) < 2 ** (_BITS[kind] - 1), f"{value} overflows {name}"
        setattr(holder, name, _as(kind, value))

    def _run(self, statements):
        for statement in statements.statements:
            match statement:
                case st.AssignmentStatement():
                    self._assign(statement.variables[0], self._value(statement.expression))
                case st.IfStatement():
                    branches = (statement, *statement.else_ifs)
                    taken = next((b for b in branches if self._value(b.if_expression)), statement.else_clause)
                    if taken is not None:
                        self._run(taken.statements)
                case st.WhileStatement():
                    while self._value(statement.expression):
                        self._run(statement.statements)
                case _:
                    self._call(statement)

    def _call(self, statement):
        raise NotImplementedError(statement)

    def _value(self, expression):
        match expression:
            case st.SimpleVariable() | st.MultiElementVariable():
                return getattr(*self._place(expression))
            case st.BinaryOperation():
                return _OPERATORS[expression.op](self._value(expression.left), self._value(expression.right))
            case st.ParenthesizedExpression():
                return self._value(expression.expr)
            case st.UnaryOperation(op="NOT"):
                return not self._value(expression.expr)
            case st.UnaryOperation(op="-"):
                return -self._value(expression.expr)
            case st.Boolean():
                return expression.value == "TRUE"
            case st.Integer():
                return int(expression.value, expression.base)
            case st.Real():
                return float(expression.value)
            case st.FunctionCall():
                kind = expression.name.name.split("_TO_")[1]
                return _as(kind, self._value(expression.parameters[0].value))
        raise NotImplementedError(expression)

    def mixed_types(self):
        """Each place where two types meet without a conversion, which a strict compiler refuses."""
        found = []

        def one_of(node, *kinds):
            if not (shared := set.intersection(*kinds)):
                found.append(str(node))
            return shared or kinds[0]

        def kinds_of(node):
            match node:
                case st.SimpleVariable() | st.MultiElementVariable():
                    holder, name = self._place(node)
                    return {holder.types[name]}
                case st.BinaryOperation():
                    shared = one_of(node, kinds_of(node.left), kinds_of(node.right))
                    return {"BOOL"} if node.op in _COMPARISONS else shared
                case st.ParenthesizedExpression() | st.UnaryOperation():
                    return kinds_of(node.expr)
                case st.FunctionCall():
                    given, result = node.name.name.split("_TO_")
                    one_of(node, {given}, kinds_of(node.parameters[0].value))
                    return {result}
            return {kind for kind, python in _KINDS.items() if python is type(self._value(node))}

        def walk(body):
            for node in body.statements if body else ():
                match node:
                    case st.AssignmentStatement():
                        one_of(node, kinds_of(node.variables[0]), kinds_of(node.expression))
                    case st.IfStatement():
                        for branch in (node, *node.else_ifs):
                            one_of(branch.if_expression, {"BOOL"}, kinds_of(branch.if_expression))
                            walk(branch.statements)
                        walk(node.else_clause and node.else_clause.statements)
                    case _:
                        one_of(node.expression, {"BOOL"}, kinds_of(node.expression))
                        walk(node.statements)

        walk(self._body)
        return found


class Program(Instance):
    """All that `cellctl plc` writes for OpenPLC. `located` names its variables by their addresses."""

    def __init__(self, source, folder):
        """The block is parsed only once, from `folder`, since that is slow."""
        assert all(
            (folder / f"{name}.st").read_text() in source for name in ("CellctlHandshake", "CellctlTags")
        )
        block, tags = block_in(folder)
        signals = parse(re.search(r"(?ms)^TYPE CellctlSignals.*?^END_TYPE", source)[0])
        text = re.search(r"(?ms)^PROGRAM.*?^END_PROGRAM", source)[0]
        self.located = {at: name for name, at in re.findall(r"(\w+) AT (%\w+)", text)}
        program = parse(re.sub(r" AT %\w+", "", text))
        super().__init__(program, tags)
        self._block = Instance(block, tags)
        self.pins.Handshake = self._block.pins
        self.pins.Machine = self._initialised(signals.declaration.declarations)

    def _call(self, statement):
        for pin in statement.parameters:
            assert str(pin.name) in self._block.pins.types
            setattr(self._block.pins, str(pin.name), self._value(pin.value))
        self._block.scan()
