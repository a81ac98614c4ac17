"""A [schemes.NAME] table that has a `step`."""

from collections.abc import Collection, Mapping
from dataclasses import replace

from sympy import Expr, Symbol

from weaksde.formula.arithmetic import substituted
from weaksde.job.entries import Entry, Table
from weaksde.job.job_names import JobNames
from weaksde.job.named_formulas import new_name
from weaksde.model.needs import NEEDS
from weaksde.model.schemes import TYPED, Scheme
from weaksde.model.typed.scope import BUILT_IN_NAMES, VisibleNames
from weaksde.model.typed.syntax import Source
from weaksde.model.typed.typed_step import TypedStep

TYPED_KEYS = ("step", "settings", "normals", "uniforms", "memory", "needs")
_MOST_NAMES = 16  # under each key
_MOST_LINES = 1_000
_KEYS_OF_VARIANTS = ("base", "family", "order", "extrapolate", "exponents", *TYPED_KEYS)


def read_typed(table: Table, job: JobNames | None) -> Scheme:
    """Without a `job` it is a library scheme, which sees none of a job's names."""
    constants, formulas = (job.constants, job.in_steps) if job else ({}, {})
    source = Source(table.get("step").key, _lines(table.get("step")))
    if not source.statements:
        raise table.get("step").error('this is empty. Write, say, "Y = Y + f(Y)*h + g(Y)*dW".')
    taken = {*BUILT_IN_NAMES, "for", "if", *(job.variables if job else ())}

    def claimed(entry: Entry, also_taken: Collection[str]) -> str:
        taken.add(name := new_name(entry, {*taken, *also_taken}))
        return name

    def listed(key: str) -> tuple[str, ...]:
        items = table.get(key).items(_MOST_NAMES) if table.get(key, []).value != [] else []
        return tuple(claimed(item, formulas) for item in items)

    def named(key: str, also_taken: Collection[str]) -> list[tuple[str, Entry]]:
        inner = Table(table.get(key, {}))
        if len(list(inner)) > _MOST_NAMES:
            raise table.get(key).error(f"give at most {_MOST_NAMES} names.")
        entries = [(name, inner.get(name)) for name in sorted(inner)]
        return [(claimed(Entry(e.key, name), also_taken), e) for name, e in entries]

    settings = tuple((n, e.formula(constants)) for n, e in named("settings", _KEYS_OF_VARIANTS))
    memory = tuple((n, Source(e.key, _start(e))) for n, e in named("memory", formulas))
    words = {word for text in (source, *(start for _, start in memory)) for word in text.words}
    used = tuple(sorted((name, value) for name, value in formulas.items() if name in words))
    visible = None
    if job:
        defined = job.definitions.names & words
        visible = VisibleNames(used, defined, defined - job.of_coefficients, tuple(formulas))
    typed = TypedStep(
        source=source,
        job=visible,
        settings=settings,
        normals=listed("normals"),
        uniforms=listed("uniforms"),
        memory=memory,
    )
    needs = table.get("needs").items(len(NEEDS)) if "needs" in table else []
    order = table.get("order", 1).formula({**constants, **{n: _symbol(n) for n, _ in settings}})
    scheme = Scheme("", TYPED, (), 1.0, typed=typed, order_formula=order)
    return with_settings(replace(scheme, needs=tuple(n.choice(NEEDS, "need") for n in needs)), {})


def with_settings(scheme: Scheme, changes: Mapping[str, Expr]) -> Scheme:
    assert scheme.typed is not None
    settings = dict(scheme.typed.settings) | dict(changes)
    scheme = replace(scheme, typed=replace(scheme.typed, settings=tuple(settings.items())))
    if scheme.order_formula is None:
        return scheme
    try:
        order = substituted(scheme.order_formula, {_symbol(n): v for n, v in settings.items()})
    except ArithmeticError:
        return replace(scheme, base_order=0.0)  # which the caller refuses
    return replace(scheme, base_order=float(order))


def _symbol(setting: str) -> Symbol:
    return Symbol(setting, real=True)


def _lines(entry: Entry) -> str:
    items = entry.items(_MOST_LINES)
    if not all(isinstance(item.value, str) for item in items):
        raise entry.expected('lines of formulas, between """ and """')
    return "\n".join(item.value for item in items)


def _start(entry: Entry) -> str:
    if isinstance(entry.value, list):
        return f"[{', '.join(map(_start, entry.items(_MOST_LINES)))}]"
    return entry.value if isinstance(entry.value, str) else str(entry.formula({}))
