"""Work on the data alone, such as XᵀX, is done once a solve and not in every call.

XLA does that for the constants of a program, but a template's constants are inputs to it.
"""

from .jax_templates import Body, Step, Template

# On fewer numbers an operation costs less than a call does, and does not repay a compilation.
_WORTH_FOLDING = 10_000
# XLA merges these into whatever reads their result, so storing it would only take memory.
_FREE = frozenset(
    {"broadcast_in_dim", "convert_element_type", "copy", "device_put"}
    | {"reshape", "slice", "squeeze", "transpose"}
)


def fold(template: Template) -> tuple[Template | None, Template]:
    """What to run once, if anything, and the rest, which takes its results as further constants."""
    data = {place for place in template.constants if isinstance(place, int)}
    fixed = data.union(*(place for place in template.constants if isinstance(place, tuple)))
    early: list[Step] = []
    folded: set[int] = set()
    for step in template.body.steps:
        if step.pure and fixed.issuperset(step.inputs):
            early.append(step)
            fixed.update(step.outputs)
            if not data.isdisjoint(step.inputs):
                data.update(step.outputs)
                if step.size >= _WORTH_FOLDING and step.primitive.name not in _FREE:
                    folded.update(step.outputs)

    late: list[Step] = []
    needed = set(template.body.outputs)
    for step in reversed(template.body.steps):
        if not step.pure or any(n in needed and n not in folded for n in step.outputs):
            late.append(step)
            needed.update(step.inputs)
    ready = tuple(sorted(folded & needed))
    once = Template(Body((), tuple(early), ready), template.constants) if ready else None
    rest = template.body._replace(steps=tuple(reversed(late)))
    return once, Template(rest, template.constants + ready)
