"""Compiles a copy of a function in which each call, and each read of an array, passes through us.

NumPy's protocols miss `math.exp(t)`, `M.dot(x)` and `buffer[i] = t`. The copy has the function's
own globals, closure and line numbers, so that nothing else about it changes.
"""

import ast
import functools
import linecache
import warnings
from collections.abc import Iterator
from types import CellType, CodeType, FunctionType
from typing import Any

# The free variables that a copy gains. Two underscores at each end keep a class from renaming them.
HOOKS = "__follow__", "__current__", "__attribute__", "__target__", "__matmul__", "__modulo__"
_FOLLOW, _CURRENT, _ATTRIBUTE, _TARGET, _MATMUL, _MODULO = HOOKS
_Definition = ast.FunctionDef | ast.Lambda
# Parsed files and copied functions are kept for later solves, up to these numbers.
_MOST_FILES, _MOST_FUNCTIONS = 16, 1024


def _hook(name: str, like: Any, *arguments: ast.expr) -> ast.Call:
    function = ast.copy_location(ast.Name(name, ast.Load()), like)
    return ast.copy_location(ast.Call(function, list(arguments), []), like)


def _rewritten(node: Any) -> Any:
    """A new tree. The old one stays as it is, for the other functions of its file."""
    if isinstance(node, list):
        return [_rewritten(item) for item in node]
    if not isinstance(node, ast.AST) or isinstance(node, ast.pattern | ast.arg) or not node._fields:
        return node
    if isinstance(node, ast.Call):
        return ast.copy_location(
            ast.Call(
                _hook(_FOLLOW, node, _copied(node.func)), *_rewritten([node.args, node.keywords])
            ),
            node,
        )
    new = _copied(node)
    is_read = isinstance(getattr(node, "ctx", None), ast.Load)
    if isinstance(node, ast.Attribute) and is_read and not node.attr.startswith("__"):
        return _hook(_ATTRIBUTE, node, new.value, ast.copy_location(ast.Constant(node.attr), node))
    if isinstance(node, ast.Name | ast.Attribute | ast.Subscript) and is_read:
        return _hook(_CURRENT, node, new)
    if isinstance(node, ast.Subscript) and isinstance(node.ctx, ast.Store):
        new.value = _hook(_TARGET, node, new.value)
    elif isinstance(node, ast.BinOp) and isinstance(node.op, ast.MatMult | ast.Mod):
        return _hook(
            _MODULO if isinstance(node.op, ast.Mod) else _MATMUL, node, new.left, new.right
        )
    elif isinstance(node, ast.AugAssign) and isinstance(node.target, ast.Attribute):
        new.target.value = _hook(_TARGET, node, new.target.value)
    elif isinstance(node, ast.AugAssign) and isinstance(node.target, ast.Name):
        read = _rewritten(ast.copy_location(ast.Name(node.target.id, ast.Load()), node))
        steps = [ast.copy_location(ast.Assign([node.target], read), node), new]
        return ast.copy_location(
            ast.If(ast.copy_location(ast.Constant(True), node), steps, []), node
        )
    return new


def _copied(node: Any) -> Any:
    """The same node around rewritten children."""
    fields = {name: _rewritten(value) for name, value in ast.iter_fields(node)}
    return ast.copy_location(type(node)(**fields), node)


@functools.lru_cache(_MOST_FILES)
def _definitions(text: str) -> dict[int, list[tuple[_Definition, str]]]:
    """By first line: the functions of a file, each with the name of the class around it."""
    found: dict[int, list[tuple[_Definition, str]]] = {}
    try:
        pending: list[tuple[ast.AST, str]] = [(ast.parse(text), "_")]
    except (SyntaxError, ValueError):
        return found
    while pending:
        node, owner = pending.pop()
        if isinstance(node, _Definition):
            first = min(part.lineno for part in (node, *getattr(node, "decorator_list", ())))
            found.setdefault(first, []).append((node, owner))
        owner = node.name if isinstance(node, ast.ClassDef) else owner
        for child in ast.iter_child_nodes(node):
            if child._fields and not isinstance(child, ast.Name | ast.Constant):
                pending.append((child, owner))
    return found


def _inner_codes(code: CodeType) -> Iterator[CodeType]:
    return (constant for constant in code.co_consts if isinstance(constant, CodeType))


def _compiled(node: _Definition, owner: str, like: CodeType) -> CodeType:
    """Inside a function that has its free variables, and a class that renames its private names."""
    free = ", ".join(name for name in (*HOOKS, *like.co_freevars) if name != "__class__")
    module: Any = ast.parse(f"class {owner}:\n def _({free}): pass")
    statement = (
        node if isinstance(node, ast.FunctionDef) else ast.copy_location(ast.Expr(node), node)
    )
    body: list[ast.stmt] = [statement]
    if isinstance(node, ast.FunctionDef) and node.name not in like.co_freevars:
        body.insert(0, ast.copy_location(ast.Global([node.name]), node))  # As it calls itself.
    module.body[0].body[0].body = body
    code = compile(module, like.co_filename, "exec", dont_inherit=True)
    # Defaults and decorators, which may hold lambdas, come before the function.
    for _ in "class", "scope", "function":
        *_, code = _inner_codes(code)
    return code


def _words(code: CodeType) -> set[Any]:
    numbers = {c for c in code.co_consts if isinstance(c, int | float)}
    return {code.co_name, *code.co_names, *code.co_varnames, *numbers}.union(
        *map(_words, _inner_codes(code))
    )


def _could_give(text: CodeType, code: CodeType) -> bool:
    """Whether the first, from the source, fits the second, to which an import hook may add."""
    count = code.co_argcount + code.co_kwonlyargcount
    same_inputs = text.co_varnames[:count] == code.co_varnames[:count]
    return same_inputs and text.co_freevars == code.co_freevars and _words(text) <= _words(code)


def _contains(node: _Definition, code: CodeType) -> bool:
    """Whether the code's instructions come from this lambda. Python 3.10 cannot tell."""
    body: Any = node.body
    spans: Any = getattr(code, "co_positions", list)()
    return (body.lineno, body.end_lineno, body.col_offset, body.end_col_offset) in spans


@functools.lru_cache(_MOST_FUNCTIONS)
def _copy_of(code: CodeType, filename: str) -> CodeType | None:
    """Equal code objects may come from different files, so the file is part of the key."""
    linecache.checkcache(filename)
    with warnings.catch_warnings():  # Python gave these when it first compiled the file.
        warnings.simplefilter("ignore", SyntaxWarning)
        warnings.simplefilter("ignore", DeprecationWarning)
        found = _definitions("".join(linecache.getlines(filename))).get(code.co_firstlineno, [])
        # The file may have changed since it was imported, and a line may hold several lambdas.
        same = [pair for pair in found if _could_give(_compiled(*pair, code), code)]
        if len(same) > 1:
            same = [(node, owner) for node, owner in same if _contains(node, code)]
        return _compiled(_rewritten(same[0][0]), same[0][1], code) if len(same) == 1 else None


def copy_with_hooks(code: CodeType) -> CodeType | None:
    """None if the function's source cannot be found."""
    try:
        return _copy_of(code, code.co_filename)
    except (SyntaxError, RecursionError):
        return None


def cells_of(function: FunctionType) -> dict[str, CellType]:
    return dict(zip(function.__code__.co_freevars, function.__closure__ or (), strict=True))


def content(cell: CellType) -> Any:
    """None if its variable has no value yet."""
    return None if cell == CellType() else cell.cell_contents


def remade(
    function: FunctionType, code: CodeType, names: dict[str, Any], cells: dict[str, CellType]
) -> FunctionType:
    """The function with this code, these globals and these free variables."""
    closure = tuple(cells[name] for name in code.co_freevars)
    copy = FunctionType(code, names, function.__name__, function.__defaults__, closure)
    copy.__kwdefaults__ = function.__kwdefaults__
    return copy
