"""Runs the Structured Text that we export, as parsed by an independent grammar.

It is stricter than most compilers: types never mix, nothing overflows, and every name must be declared.
"""

import operator
import re
from contextlib import suppress
from typing import NamedTuple

RANGES = {"UINT": range(2**16), "UDINT": range(2**32), "ULINT": range(2**64), "DINT": range(-(2**31), 2**31)}
ZEROS = {"BOOL": False, "REAL": 0.0, "STRING": "", **dict.fromkeys(RANGES, 0)}
SUMS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "MOD": operator.mod, "MIN": min, "MAX": max}
SUMS["/"] = lambda left, right: left / right if isinstance(left, float) else left // right
FUNCTIONS = {
    "ABS": lambda number: Variable(number.type, abs(number.value)),
    "LEN": lambda text: Variable("literal", len(text.value)),
    "MID": lambda text, count, place: Variable("STRING", text.value[place.value - 1 :][: count.value]),
    "CONCAT": lambda left, right: Variable("STRING", left.value + right.value),
}
TESTS = {"=": "eq", "<>": "ne", "<": "lt", "<=": "le", ">": "gt", ">=": "ge", "AND": "and_", "OR": "or_"}


class Variable:
    """``value`` is a plain value, or a dict of Variables: members by name, or elements by index."""

    def __init__(self, type, value):
        assert value in RANGES[type] if type in RANGES else True, f"{value} overflows a {type}"
        self.type, self.value = type, value

    def __getitem__(self, path):
        variable = self
        for step in re.findall(r"\w+", path):
            variable = variable.value[int(step) if step.isdecimal() else step]
        return variable

    def assign(self, other):
        value = Variable(common_type(self, other), other.value).value
        if isinstance(value, dict):
            for name, member in value.items():
                self.value[name].assign(member)
        else:
            self.value = value


class Exit(Exception):
    """Leaves a loop."""


class Node(NamedTuple):
    type: str
    text: str
    parts: list
    operator: str


def common_type(left, right):
    if left.type == right.type:
        return left.type
    (type,) = {left.type, right.type} - {"literal"} or {"literal"}
    assert type in RANGES
    return type


def combine(symbol, left, right):
    type = common_type(left, right)
    assert symbol in ("=", "<>") or (type == "BOOL") == (symbol in ("AND", "OR"))
    assert (
        symbol not in ("MOD", "/") or type == "REAL" or left.value >= 0
    )  # vendors differ on negative numbers
    if symbol in SUMS:
        return Variable(type, SUMS[symbol](left.value, right.value))
    return Variable("BOOL", getattr(operator, TESTS[symbol])(left.value, right.value))


def parse(source):
    import tree_sitter
    import tree_sitter_iec61131_3_st as grammar

    def convert(node):
        parts = [each for each in node.named_children if each.type not in ("comment", "empty_statement")]
        symbol = node.child_by_field_name("operator")
        return Node(node.type, node.text.decode(), list(map(convert, parts)), symbol and symbol.text.decode())

    parser = tree_sitter.Parser(tree_sitter.Language(grammar.language()))
    root = parser.parse(source.replace("STRING[32]", "STRING(32)").encode()).root_node
    assert not root.has_error
    return convert(root)


class Program:
    def __init__(self, source):
        self.declared, self.globals, self.located = {}, Variable("globals", {}), {}
        for node in parse(source).parts:
            inner = node.parts[0]
            if node.type == "global_var_declaration_block":
                self.globals.value = self.members(inner.parts)
            elif node.type == "program_declaration":
                self.main, self.globals.value = node, self.locals(node)
            elif node.type != "configuration_declaration":
                unit = inner if node.type == "type_declaration" else node
                assert unit.parts[0].text.lower() not in map(str.lower, self.declared)
                self.declared[unit.parts[0].text] = unit

    def call(self, name, **arguments):
        """Plain Python values are taken to be of their parameter's type."""
        return self.invoke(name, self.globals.value, arguments).value

    def scan(self):
        """Runs a project's PROGRAM once."""
        self.execute(self.main.parts, self.globals.value)

    def members(self, declarations):
        members, taken = {}, set()
        for name, *parts in (each.parts for each in declarations if each.type != "var_qualifier_list"):
            assert name.text.lower() not in taken
            taken.add(name.text.lower())
            address = parts.pop(0).text if parts[0].type == "direct_address" else None
            type, *initial = parts
            variable = members[name.text] = self.new(type)
            assert address is None or self.located.setdefault(address, variable) is variable
            if type.type == "array_type" and initial:
                for element, value in zip(variable.value.values(), initial, strict=True):
                    element.assign(self.evaluate(value, {}))
            elif type.type == "identifier":
                for field, value in (each.parts for start in initial for each in start.parts):
                    variable[field.text].assign(self.evaluate(value, {}))
            elif initial:
                variable.assign(self.evaluate(initial[0], {}))
        return members

    def new(self, type):
        if type.type == "array_type":
            low, high = (int(bound.text) for bound in type.parts[0].parts)
            return Variable(type.text, {index: self.new(type.parts[1]) for index in range(low, high + 1)})
        if type.type != "identifier":
            return Variable(name := type.text.partition("(")[0], ZEROS[name])
        unit = self.declared[type.text]
        if unit.type == "type_definition":
            return Variable(type.text, self.members(unit.parts[1].parts))
        return Variable(type.text, self.locals(unit))

    def locals(self, unit):
        sections = [part for part in unit.parts if part.type in ("var_input", "var_output", "var_block")]
        return self.members([each for section in sections for each in section.parts])

    def invoke(self, name, scope, arguments):
        if name in scope:
            unit, own = self.declared[scope[name].type], scope[name].value
        else:
            unit = self.declared[name]
            own = self.locals(unit) | {name: self.new(unit.parts[1])}
        inputs, shared = (
            {each.parts[0].text: each.parts[1].text for p in unit.parts if p.type == kind for each in p.parts}
            for kind in ("var_input", "var_in_out")
        )
        named = {[*inputs][key] if isinstance(key, int) else key: each for key, each in arguments.items()}
        assert set(shared) <= set(named) and (name in scope or set(inputs) <= set(named))
        for key, argument in named.items():
            if key in shared:
                assert argument.type == shared[key]
                own[key] = argument
            else:
                assert key in inputs
                own[key].assign(
                    argument if isinstance(argument, Variable) else Variable(own[key].type, argument)
                )
        self.execute(unit.parts, own)
        return scope[name] if name in scope else own[name]

    def execute(self, nodes, scope):
        for node in nodes:
            if node.type == "assignment_statement":
                self.evaluate(node.parts[0], scope).assign(self.evaluate(node.parts[1], scope))
            elif node.type == "invocation_statement":
                self.evaluate(node.parts[0], scope)
            elif node.type == "while_statement":
                while self.holds(node, scope):
                    self.execute(node.parts[1:], scope)
            elif node.type == "repeat_statement":
                self.execute(node.parts, scope)
                while not self.holds(node, scope, -1):
                    self.execute(node.parts, scope)
            elif node.type == "for_statement":
                counter, first, last = (self.evaluate(part, scope) for part in node.parts[:3])
                with suppress(Exit):
                    for value in range(first.value, last.value + 1):
                        counter.assign(Variable(common_type(first, last), value))
                        self.execute(node.parts[3:], scope)
            elif node.type == "exit_statement":
                raise Exit
            elif node.type == "if_statement":
                branches = [node, *(part for part in node.parts if part.type.endswith("_clause"))]
                taken = (each for each in branches if each.type == "else_clause" or self.holds(each, scope))
                self.execute(getattr(next(taken, None), "parts", ()), scope)
            else:
                assert not node.type.endswith("_statement"), node.type

    def holds(self, node, scope, place=0):
        condition = self.evaluate(node.parts[place], scope)
        assert condition.type == "BOOL"
        return condition.value

    def evaluate(self, node, scope):
        parts = node.parts
        match node.type:
            case "identifier":
                return scope[node.text]
            case "integer_literal":
                return Variable("literal", int(node.text))
            case "boolean_literal":
                return Variable("BOOL", node.text == "TRUE")
            case "real_literal":
                return Variable("REAL", float(node.text))
            case "string_literal":
                return Variable("STRING", re.sub(r"\$(.)", r"\1", node.text[1:-1]))
            case "unary_expression":
                operand = self.evaluate(parts[0], scope)
                assert operand.type == "BOOL" and node.text.startswith("NOT")
                return Variable("BOOL", not operand.value)
            case "parenthesized_expression":
                return self.evaluate(parts[0], scope)
            case "member_access_expression":
                return self.evaluate(parts[0], scope).value[parts[1].text]
            case "index_expression":
                return self.evaluate(parts[0], scope).value[self.evaluate(parts[1], scope).value]
            case "binary_expression":
                return combine(node.operator, *(self.evaluate(part, scope) for part in parts))
        assert node.type == "call_expression", node.type
        name, arguments = parts[0].text, {}
        for place, part in enumerate(parts[1].parts):
            key, value = (
                (part.parts[0].text, part.parts[1]) if part.type == "named_argument" else (place, part)
            )
            arguments[key] = self.evaluate(value, scope)
        if name in SUMS:
            return combine(name, *arguments.values())
        if name in FUNCTIONS:
            return FUNCTIONS[name](*arguments.values())
        if conversion := re.fullmatch(r"([A-Z]+)_TO_([A-Z]+)", name):
            assert arguments[0].type == conversion[1]
            return Variable(conversion[2], (float if conversion[2] == "REAL" else round)(arguments[0].value))
        return self.invoke(name, scope, arguments)
