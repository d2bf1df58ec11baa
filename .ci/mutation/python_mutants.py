"""The mutants of a Python file, from its syntax tree."""

import ast
import copy
from collections.abc import Iterator

from .common import Mutant

OPERATORS: dict[type[ast.AST], list[type[ast.AST]]] = {
    ast.Add: [ast.Sub],
    ast.Sub: [ast.Add],
    ast.Mult: [ast.Div],
    ast.Div: [ast.Mult],
    ast.Pow: [ast.Mult],
    ast.BitAnd: [ast.BitOr],
    ast.BitOr: [ast.BitAnd],
    ast.And: [ast.Or],
    ast.Or: [ast.And],
    ast.Lt: [ast.LtE, ast.Gt],
    ast.LtE: [ast.Lt, ast.GtE],
    ast.Gt: [ast.GtE, ast.Lt],
    ast.GtE: [ast.Gt, ast.LtE],
    ast.Eq: [ast.NotEq],
    ast.NotEq: [ast.Eq],
    ast.Is: [ast.IsNot],
    ast.IsNot: [ast.Is],
    ast.In: [ast.NotIn],
    ast.NotIn: [ast.In],
}
PAIRS = {"min": "max", "fmin": "fmax", "minimum": "maximum", "any": "all"}
OPPOSITES = PAIRS | {second: first for first, second in PAIRS.items()}
# A tolerance is right to an order of magnitude or two, so it is moved by more than that.
TOLERANCE, TOLERANCE_FACTOR = 1e-2, 1e3


def changed(node: ast.AST, **fields: object) -> ast.AST:
    new = copy.copy(node)
    vars(new).update(fields)
    return new


def replacements(node: ast.AST) -> Iterator[ast.AST]:
    """What may stand for the node in a mutant."""
    match node:
        case ast.BinOp() | ast.AugAssign():
            yield from (changed(node, op=op()) for op in OPERATORS.get(type(node.op), []))
        case ast.BoolOp(op=op, values=values):
            yield changed(node, op=OPERATORS[type(op)][0]())
            for i in range(len(values)):
                yield (
                    changed(node, values=values[:i] + values[i + 1 :])
                    if len(values) > 2
                    else values[i]
                )
        case ast.Compare(ops=ops):
            for i, old in enumerate(ops):
                for new in OPERATORS[type(old)]:
                    yield changed(node, ops=[*ops[:i], new(), *ops[i + 1 :]])
        case ast.UnaryOp(operand=operand) | ast.Call(func=ast.Name(id="abs"), args=[operand]):
            yield operand
        case ast.Name(id=name) if name in OPPOSITES:
            yield changed(node, id=OPPOSITES[name])
        case ast.Attribute(attr=name) if name in OPPOSITES:
            yield changed(node, attr=OPPOSITES[name])
        case ast.Constant(value=bool(value)):
            yield ast.Constant(not value)
        case ast.Constant(value=int(value) | float(value)):
            if value and not TOLERANCE < abs(value) < 1 / TOLERANCE:
                yield ast.Constant(value * TOLERANCE_FACTOR)
                yield ast.Constant(value / TOLERANCE_FACTOR)
            else:
                yield ast.Constant(value + 1)
        case ast.If(test=test) | ast.IfExp(test=test):
            yield changed(node, test=ast.UnaryOp(ast.Not(), test))
    if isinstance(node, ast.If | ast.Raise | ast.AugAssign | ast.Assign) or (
        isinstance(node, ast.Expr) and not isinstance(node.value, ast.Constant)
    ):
        yield ast.Pass()


def mutants(source: str, part: str) -> Iterator[Mutant]:
    tree = ast.parse(source)

    def visit(parent: ast.AST, scope: list[str]) -> Iterator[Mutant]:
        for field, value in ast.iter_fields(parent):
            if field in ("annotation", "returns", "decorator_list"):
                continue
            for i, node in enumerate(value if isinstance(value, list) else [value]):
                if not isinstance(node, ast.AST) or isinstance(node, ast.JoinedStr):
                    continue  # Neither types nor the wording of messages are answers.
                for new in replacements(node) if not part or part in scope else ():
                    several = isinstance(value, list)
                    setattr(parent, field, [*value[:i], new, *value[i + 1 :]] if several else new)
                    # A bare constant or name is told from its like by what it stands in.
                    bare = isinstance(node, ast.Constant | ast.Name)
                    after, mutated = first_line(parent if bare else new), ast.unparse(tree)
                    setattr(parent, field, value)
                    change = f"{scope[-1]}: {first_line(parent if bare else node)} -> {after}"
                    yield Mutant(getattr(node, "lineno", 0), change, mutated)
                named = isinstance(node, ast.FunctionDef | ast.ClassDef)
                yield from visit(node, [*scope, vars(node)["name"]] if named else scope)

    return visit(tree, ["module"])


def first_line(node: ast.AST) -> str:
    return ast.unparse(node).strip().partition("\n")[0]
