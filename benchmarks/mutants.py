"""Draws small bugs from the controller's source, by rule and by lot, and plants them in a running process."""

import ast
import gc
from collections.abc import Callable, Iterator, Sequence
from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path
from random import Random
from types import CodeType, FunctionType

import twin

ROOT = Path(twin.__file__).parent

# Policies are left out: any legal choice of theirs is right. So are the files that only serve a shadow.
_CONTROL = [
    "control",
    "tracking",
    "book",
    "jobs",
    "survey",
    "backlog",
    "waves",
    "lanes",
    "audit",
    "orders",
    "record",
    "dispatch",
    "__init__",
]
GROUPS = {
    "cells": [
        path
        for pattern in ("cells/*/*.py", "cells/*/control/*.py")
        for path in sorted(ROOT.glob(pattern))
        if path.stem in _CONTROL
    ],
    "desk": [ROOT / "runtime/controller/desk.py"],
    "handshake": [ROOT / "core/handshake.py", ROOT / "core/ends.py", ROOT / "runtime/controller/driver.py"],
    "recovery": [ROOT / "runtime/recovery.py"],
}
_TURNS = ("cells", "desk", "cells", "handshake", "cells", "recovery")
_PAIRS = [
    (ast.Lt, ast.LtE),
    (ast.Gt, ast.GtE),
    (ast.Eq, ast.NotEq),
    (ast.Is, ast.IsNot),
    (ast.In, ast.NotIn),
    (ast.Add, ast.Sub),
    (ast.And, ast.Or),
]
_OTHER: dict[type, type] = {a: b for pair in _PAIRS for a, b in (pair, pair[::-1])}


@dataclass(frozen=True, slots=True)
class Mutant:
    """``statement`` and ``node`` count the nodes of the file in the order of ``ast.walk``."""

    group: str
    path: Path
    function: str
    line: int
    statement: int
    node: int
    before: str
    after: str

    @property
    def name(self) -> str:
        """It does not change when other lines of the file do."""
        return f"{self.path.relative_to(ROOT).as_posix()} {self.function}: {self.before} -> {self.after}"


def draw(seed: int) -> Iterator[Mutant]:
    """Half from the cells, and a sixth from each other group. Within a group, every place is as likely."""
    pools = {group: [m for path in paths for m in _all_in(group, path)] for group, paths in GROUPS.items()}
    random = Random(seed)
    for pool in pools.values():
        random.shuffle(pool)
    while all(pools.values()):
        yield from (pools[group].pop() for group in _TURNS if pools[group])


def plant(mutant: Mutant) -> None:
    tree = ast.parse(mutant.path.read_bytes())
    node = list(ast.walk(tree))[mutant.node]
    _swap_code(mutant.path, _replaced(tree, {node: _mutated(node)}))


def watch(mutants: Sequence[Mutant], reached: Callable[[int], object]) -> None:
    """Change nothing, but call ``reached`` with a mutant's place in the list when its statement runs."""
    for path in {mutant.path for mutant in mutants}:
        tree = ast.parse(path.read_bytes())
        nodes, probes = list(ast.walk(tree)), dict[ast.AST, list[ast.AST]]()
        for number, mutant in enumerate(mutants):
            if mutant.path == path:
                statement = nodes[mutant.statement]
                probes.setdefault(statement, [statement]).insert(0, ast.parse(f"_reached({number})").body[0])
        for function in _swap_code(path, _replaced(tree, probes)):
            function.__globals__["_reached"] = reached


def _mutated(node: ast.AST) -> ast.AST | None:
    """Each kind of node has one way to go wrong."""
    match node:
        case ast.Compare(ops=[op]) if type(op) in _OTHER:
            return ast.Compare(node.left, [_OTHER[type(op)]()], node.comparators)
        case ast.BinOp(op=op) | ast.BoolOp(op=op) if type(op) in _OTHER:
            changed = deepcopy(node)
            changed.op = _OTHER[type(op)]()
            return changed
        case ast.UnaryOp(op=ast.Not()):
            return node.operand
        case ast.Constant(value=bool(value)):
            return ast.Constant(not value)
        case ast.Constant(value=int(value)):
            return ast.Constant(value + 1)
        case ast.Call(func=ast.Name(id="min" | "max" as name)):
            return ast.Call(ast.Name("max" if name == "min" else "min", ast.Load()), node.args, node.keywords)
        case ast.Expr(value=ast.Call()) | ast.AugAssign() | ast.Delete():
            return ast.Pass()
        case ast.Assign(targets=[ast.Attribute() | ast.Subscript()]):
            return ast.Pass()
    return None


def _all_in(group: str, path: Path) -> Iterator[Mutant]:
    tree = ast.parse(path.read_bytes())
    numbers = {node: number for number, node in enumerate(ast.walk(tree))}

    def within(node: ast.AST, function: str, statement: ast.stmt | None) -> Iterator[Mutant]:
        if isinstance(node, ast.FunctionDef):
            for part in node.body:
                yield from within(part, node.name, None)
            return
        statement = node if isinstance(node, ast.stmt) else statement
        if function and statement is not None and (changed := _mutated(node)) is not None:
            whole = ast.unparse(statement).partition("\n")[0]
            before = ast.unparse(node) + f" in `{whole[:70]}`" * isinstance(node, ast.Constant)
            place = statement.lineno, numbers[statement], numbers[node]
            yield Mutant(group, path, function, *place, before, ast.unparse(changed))
        for part in ast.iter_child_nodes(node):
            yield from within(part, function, statement)

    return within(tree, "", None)


def _replaced(tree: ast.Module, replacements: dict) -> ast.Module:
    class Replacer(ast.NodeTransformer):
        def visit(self, node: ast.AST) -> ast.AST:
            self.generic_visit(node)
            return replacements.get(node, node)

    return ast.fix_missing_locations(Replacer().visit(tree))


def _swap_code(path: Path, tree: ast.Module) -> list[FunctionType]:
    """Gives the file's functions their new code, wherever they have been imported or bound."""
    codes, waiting = {}, [compile(tree, str(path), "exec")]
    for code in waiting:
        codes[code.co_qualname, code.co_firstlineno] = code
        waiting += [each for each in code.co_consts if isinstance(each, CodeType)]
    gc.unfreeze()
    functions = [
        each
        for each in gc.get_objects()
        if isinstance(each, FunctionType)
        and each.__code__.co_filename == str(path)
        and "<" not in each.__qualname__
    ]
    for function in functions:
        function.__code__ = codes[function.__code__.co_qualname, function.__code__.co_firstlineno]
    gc.freeze()
    return functions
