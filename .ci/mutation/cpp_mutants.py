"""One C++ file that holds all the mutants of another, each chosen at run time by its number.

A function's body becomes a switch over changed copies of itself. There is no parser: clang-format
puts spaces around binary operators, and none around the brackets of templates.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass

# A comparison is only negated. Between < and <= a computed number all but never decides.
OPERATORS = {"<": ">=", ">": "<=", "==": "!=", "+": "-", "+=": "-=", "&&": "||", "*": "/"}
NAMES = {
    "min": "max",
    "fmin": "fmax",
    "cwiseMin": "cwiseMax",
    "minCoeff": "maxCoeff",
    "any": "all",
    "true": "false",
}
OPPOSITES = {a: b for pair in (OPERATORS | NAMES).items() for a, b in (pair, pair[::-1])}
SWAPPED = re.compile(r"(?<=\s)(?:[<>]=?|[=!]=|[-+]=?|&&|\|\||[*/])(?=\s)|\b\w+\b")
DROPPED = re.compile(r"!(?!=)|(?<=[\s(,{])-(?=[\w(])|std::abs\b|\.(?:cwiseAbs|abs)\(\)")
# An assignment or a call that starts a line.
STATEMENT = re.compile(r"(?<=[;{}])\s*\n\s*((?:\+\+|\*)?[a-z][\w.>:-]*(?:[(\[;]| [-+*|]?= ))")
CONSTANT = re.compile(r"\bk(?!NaN|Infinity|Tiny|Epsilon)[A-Z]\w+\b(?:\[\w+\])?")

PRELUDE = """
#include <type_traits>
extern "C" {
__attribute__((visibility("default"))) int mutant = -1;
__attribute__((visibility("default"))) char reached[%d] = {};
}
namespace mutation {
inline int among(int first, int last) {
  if (mutant < 0) __builtin_memset(reached + first, 1, last - first + 1);
  return mutant;
}
// A tolerance is right to an order of magnitude or two, so it is moved by more than that.
template <class T>
T scaled(T value, int up) {
  const T factor = std::is_integral_v<T> || (value > 1e-2 && value < 1e2) ? 2 : 1000;
  return among(up, up + 1) == up ? value * factor : mutant == up + 1 ? value / factor : value;
}
}
"""


@dataclass(frozen=True)
class Edit:
    start: int
    end: int
    text: str


def closing(code: str, start: int, ends: str = "") -> int:
    """From inside brackets: where they close, or one of `ends` comes outside any inner ones."""
    depth = 0
    for i in range(start, len(code)):
        if depth == 0 and code[i] in ")]}" + ends:
            return i
        depth += (code[i] in "([{") - (code[i] in ")]}")
    raise ValueError("The brackets do not match.")


def parts(code: str) -> Iterator[tuple[str, int, int, bool]]:
    """Each function's body, and the arguments of its initialisers: name, ends, and if a body."""
    start = 0
    while found := re.compile(r"[;{}]").search(code, start):
        head, after = code[start : found.start()], found.end()
        if found[0] == "{" and re.search(r"\)\s*(const\s*)?$", head):
            name = re.findall(r"(\w+)\(", head)[0]
            at = start + colon.end() if (colon := re.search(r"\)\s*: ", head)) else after
            while (at := code.find("(", at, found.start())) >= 0:
                while code[at] != ")":
                    first, at = at + 1, closing(code, at + 1, ",")
                    yield name, first, at, False
            yield name, after, closing(code, after), True
            after = closing(code, after) + 1
        start = after


def edits(code: str, start: int, end: int) -> Iterator[Edit]:
    for found in SWAPPED.finditer(code, start, end):
        if found[0] in OPPOSITES:
            yield Edit(*found.span(), OPPOSITES[found[0]])
    for found in DROPPED.finditer(code, start, end):
        yield Edit(*found.span(), "")
    for found in STATEMENT.finditer(code, start - 1, end):
        if found[1] not in ("return;", "break;", "continue;"):
            yield Edit(found.start(1), closing(code, found.start(1), ";"), "")
    for found in re.compile(r"\bif \(").finditer(code, start, end):
        first, last = closing(code, found.end(), ";"), closing(code, found.end())
        yield Edit(first + 1 if first < last else found.end(), last, "false")


def describe(code: str, edit: Edit) -> str:
    """The line, with [old -> new] in it."""
    before = code[code.rfind("\n", 0, edit.start) + 1 : edit.start]
    after = code[edit.end : code.find("\n", edit.end)]
    return " ".join(f"{before}[{code[edit.start : edit.end]} -> {edit.text}]{after}".split())


def combine(source: str, left_out: set[int]) -> tuple[str, dict[int, tuple[int, str]]]:
    """The new file, and the line and change of each mutant in it.

    The compiler reports an error in mutant 7 as one in the file "mutant7".
    """
    code = re.sub(r"//.*", "", source)
    changes: list[tuple[int, str]] = []
    constants: dict[str, int] = {}

    def number(at: int, change: str) -> int:
        changes.append((code.count("\n", 0, at) + 1, change))
        return len(changes) - 1

    def scalable(text: str) -> str:
        def scale(found: re.Match[str]) -> str:
            is_array = f"{found[0]}[] =" in code
            return found[0] if is_array else f"mutation::scaled({found[0]}, {constants[found[0]]})"

        return CONSTANT.sub(scale, text)

    pieces, done = [], 0
    for function, start, end, is_body in parts(code):
        for name in CONSTANT.findall(code, start, end):
            if name not in constants and f"{name}[] =" not in code:
                constants[name] = number(code.find(name), f"{name} larger")
                number(code.find(name), f"{name} smaller")
        first, copies = len(changes), {}
        for edit in edits(code, start, end):
            k = number(edit.start, f"{function}: {describe(code, edit)}")
            if k not in left_out:
                copies[k] = scalable(code[start : edit.start] + edit.text + code[edit.end : end])
        chosen, plain = f"mutation::among({first}, {len(changes) - 1})", scalable(code[start:end])
        pieces.append(code[done:start])
        if is_body:
            pieces.append(f"switch ({chosen}) {{ default: {{{plain}}} break;")
        for k, copy in copies.items():
            guarded = f"case {k}: {{{copy}}} break;" if is_body else f"{chosen} == {k} ? ({copy}) :"
            pieces.append(f'\n#line 1 "mutant{k}"\n{guarded}\n#line 1 "unchanged"\n')
        pieces.append("}" if is_body else plain)
        done = end
    kept = {k: change for k, change in enumerate(changes) if k not in left_out}
    return PRELUDE % len(changes) + "".join(pieces) + code[done:], kept
