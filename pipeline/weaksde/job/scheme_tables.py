"""Read the [schemes.NAME] tables: a job's own, and the standard ones in library.toml."""

import re
import tomllib
from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import cache
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

from sympy import Expr, Symbol

from weaksde import limits
from weaksde.formula.arithmetic import rational, substituted
from weaksde.formula.spelling import as_typed
from weaksde.job.entries import TomlEntry, TomlTable
from weaksde.job.names import JobNames, new_name
from weaksde.model.families import families
from weaksde.model.schemes import NEEDS, TYPED, Scheme, built_in, maps_by_term, presets
from weaksde.model.symbols import NORM_F, NORM_G, NORM_Z, STEP, Z
from weaksde.model.typed.adaptation import Adaptation
from weaksde.model.typed.scope import BUILT_IN_NAMES, VisibleNames
from weaksde.model.typed.syntax import Source
from weaksde.model.typed.typed_step import TypedStep

_ADAPTIVE_KEYS = ("adapt", "max_steps")
_KEYS_OF_ALL = ("order", "extrapolate", *_ADAPTIVE_KEYS)
_COMMON_KEYS = (*_KEYS_OF_ALL, "exponents")  # typed schemes have no exponents
_MAP_NAMES = {symbol.name: symbol for symbol in (Z, STEP, NORM_Z, NORM_F, NORM_G)}
_HIGHEST_ORDER = 10

_TYPED_KEYS = ("step", "settings", "normals", "uniforms", "memory", "needs")
_KEYS_OF_VARIANTS = ("base", "family", "order", "extrapolate", "exponents", *_TYPED_KEYS)

_LIBRARY = Path(__file__).with_name("library.toml")


def read_schemes(entry: TomlEntry, job: JobNames) -> dict[str, Scheme]:
    """Return every scheme that the job may name. Its own hide built-in ones of the same name."""
    tables = TomlTable(entry)
    if len(entry.value) > limits.LIST_LENGTH:
        raise entry.error(f"define at most {limits.LIST_LENGTH} schemes.")
    known = {name: built_in(name) for name in presets()} | library()
    own: dict[str, Scheme] = {}
    for name in _bases_first(tables):
        item = tables.get(name)
        if name.casefold() in {taken.casefold() for taken in ("self", "", *own)}:
            raise item.error(f"the name {name!r} is taken. Choose another, such as my-{name}.")
        if name != name.strip() or not name.isprintable():
            raise item.error("give the scheme a printable name with no spaces at its ends.")
        own[name] = replace(_read_scheme(item, known, own, job), name=name)
        known = {n: s for n, s in known.items() if n.casefold() != name.casefold()} | own
    return known


def _bases_first(tables: TomlTable) -> list[str]:
    """Sort the names of the job's own schemes, so that each comes after its base.

    One that takes a built-in scheme's name may have that scheme as its base.
    """
    built_in_names = {name.casefold() for name in (*presets(), *library())}
    own = {name.casefold(): name for name in tables}
    sorter: TopologicalSorter[str] = TopologicalSorter()
    for name in tables:
        table = TomlTable(tables.get(name))
        base = str(table.get("base").value).casefold() if "base" in table else None
        is_built_in = base == name.casefold() and base in built_in_names
        sorter.add(name, *([own[base]] if base in own and not is_built_in else []))
    try:
        return list(sorter.static_order())
    except CycleError as error:
        chain = error.args[1][::-1]
        raise tables.get(chain[0]).error(
            f"this scheme is based on itself ({' → '.join(chain)}). Give one of these schemes a "
            "built-in base."
        ) from None


def _read_scheme(
    item: TomlEntry, known: Mapping[str, Scheme], own: Collection[str], job: JobNames
) -> Scheme:
    table, constants = TomlTable(item), job.constants
    if "norm" in table and not _has_setting(table, known, "norm"):
        rest = TomlEntry(item.key, {key: v for key, v in item.value.items() if key != "norm"})
        is_of_system = table.get("norm").choice(("site", "system"), "norm") == "system"
        return replace(_read_scheme(rest, known, own, job), system_norms=is_of_system)
    if given := [k for k in _ADAPTIVE_KEYS if k in table and not _has_setting(table, known, k)]:
        rest = TomlEntry(item.key, {key: v for key, v in item.value.items() if key not in given})
        scheme = _read_scheme(rest, known, own, job)
        keys = TomlTable(TomlEntry(item.key, {key: item.value[key] for key in given}))
        return replace(scheme, adaptation=_adaptation(keys, scheme, job))
    if len(kinds := [key for key in ("step", "base", "family") if key in table]) > 1:
        raise item.error(
            f"give `{kinds[0]}` or `{kinds[1]}`, but not both. `base` varies a scheme, and the "
            "others define one."
        )
    if "step" in table:
        scheme = _read_typed(TomlTable(item, (*_TYPED_KEYS, *_KEYS_OF_ALL)), job)
    elif "base" in table:
        base = table.get("base").choice(known, "scheme")
        if known[base].typed:
            scheme = _typed_variant(item, known[base], base not in own, constants)
        else:
            settable = () if base in own else presets()[base][1].defaults
            scheme = _variant(item, known[base], settable, constants)
    elif "family" in table:
        scheme = _from_maps(item, constants)
    else:
        TomlTable(item, ("base", "family", "map", "alpha", "theta", *_TYPED_KEYS, *_COMMON_KEYS))
        raise item.error(
            'add step = "Y = Y + f(Y)*h + g(Y)*dW" to type a scheme, base = "TS2" to vary one, or '
            'family = "taylor" and a taming function in `map`.'
        )
    if "order" in table and "step" not in table:
        order = float(table.get("order").positive(constants))
        scheme = replace(scheme, base_order=order, order_formula=None)
    if not 1 / _HIGHEST_ORDER <= scheme.base_order <= _HIGHEST_ORDER:
        wanted = f"an order from 0.1 to {_HIGHEST_ORDER}"
        if "order" in table:
            raise table.get("order").expected(wanted)
        raise item.error(f"these settings give the order {scheme.base_order:g}. Aim for {wanted}.")
    if table.get("extrapolate", False).flag():
        if scheme.extrapolated:
            raise table.get("extrapolate").error(
                "the base scheme is already extrapolated. Remove this key."
            )
        scheme = replace(scheme, extrapolated=True)
    return scheme


def _adaptation(table: TomlTable, scheme: Scheme, job: JobNames | None) -> Adaptation:
    """Read `adapt` and `max_steps`. One that is missing stays as it is in the scheme's base."""
    inherited = scheme.adaptation
    if "adapt" in table:
        source = Source(table.get("adapt").key, _formula_text(table.get("adapt")))
        most = inherited.max_steps if inherited else None
        settings = tuple((name, rational(value)) for name, value in scheme.settings)
        inherited = Adaptation(source, _visible(job, source), most, settings)
        _check_shared_names(source, scheme, job)
    if inherited is None:
        raise table.get("max_steps").error(
            'this limits adaptive steps. Add a rule, such as adapt = "h / max(1, norm(Y))", or '
            "remove this key."
        )
    if "max_steps" not in table:
        return inherited
    most = table.get("max_steps").whole(1, limits.STEPS_PER_PATH, job.constants if job else {})
    return replace(inherited, max_steps=most)


def _check_shared_names(rule: Source, scheme: Scheme, job: JobNames | None) -> None:
    """The author of a rule need not know all the names of a scheme that comes with weaksde."""
    typed = scheme.typed
    hidden = (*typed.settings, *typed.memory) if typed and not typed.job else scheme.settings
    for name, _ in hidden:
        if job and name in rule.words and name in (*job.in_steps, *job.variables):
            raise rule.error(
                f"{name} is ambiguous. Both the job and the base scheme have this name. Rename it "
                "in [sde], or write its value here.",
                rule.first_position(name),
            )


def _visible(job: JobNames | None, *texts: Source) -> VisibleNames | None:
    if job is None:
        return None
    words = {word for text in texts for word in text.words}
    used = tuple(sorted((name, value) for name, value in job.in_steps.items() if name in words))
    defined = job.definitions.names & words
    return VisibleNames(used, defined, defined - job.of_coefficients, tuple(job.in_steps))


def _has_setting(table: TomlTable, known: Mapping[str, Scheme], name: str) -> bool:
    """Whether a table varies a typed scheme that has a setting of this name."""
    typed = known[table.get("base").choice(known, "scheme")].typed if "base" in table else None
    return typed is not None and name in dict(typed.settings)


def _variant(
    item: TomlEntry, base: Scheme, settable: Collection[str], constants: Mapping[str, Expr]
) -> Scheme:
    table = TomlTable(item, ("base", *settable, *_COMMON_KEYS))
    settings = {}
    if "alpha" in table:
        settings["alpha"] = table.get("alpha").positive(constants)
        if not 1 / _HIGHEST_ORDER <= float(settings["alpha"]) <= _HIGHEST_ORDER:
            raise table.get("alpha").expected(f"a number from 0.1 to {_HIGHEST_ORDER}")
    if "theta" in table:
        settings["theta"] = table.get("theta").formula(constants)
        if settings["theta"] not in (0, 1):
            raise table.get("theta").expected("0 or 1")
    return built_in(base.name, **settings) if settings else base


def _typed_variant(
    item: TomlEntry, base: Scheme, is_from_library: bool, constants: Mapping[str, Expr]
) -> Scheme:
    names = [name for name, _ in base.typed.settings] if base.typed else []
    table = TomlTable(item, ("base", *names, *_KEYS_OF_ALL))
    changes = {name: table.get(name).formula(constants) for name in names if name in table}
    for name, value in changes.items():
        if is_from_library and value < 0:
            raise table.get(name).expected("a number of at least 0")
    return _with_settings(base, changes)


def _from_maps(item: TomlEntry, constants: Mapping[str, Expr]) -> Scheme:
    family = families()[TomlTable(item).get("family").choice(families(), "family")]
    map_keys = ("map", *family.terms) if family.terms else ()
    table = TomlTable(item, ("family", *map_keys, *_COMMON_KEYS))
    names = {**constants, **_MAP_NAMES}
    maps = {key: table.get(key).formula(names) for key in map_keys if key in table}
    return Scheme("", family.name, maps_by_term(family, maps), float(family.order))


def _read_typed(table: TomlTable, job: JobNames | None) -> Scheme:
    """Read a table that has a `step`. A library scheme has no `job`, and sees none of its names."""
    constants, formulas = (job.constants, job.in_steps) if job else ({}, {})
    source = Source(table.get("step").key, _step_text(table.get("step")))
    if not source.statements:
        raise table.get("step").error('this is empty. Write, say, "Y = Y + f(Y)*h + g(Y)*dW".')
    taken = {*BUILT_IN_NAMES, "for", "if", *(job.variables if job else ())}

    def claimed(entry: TomlEntry, also_taken: Collection[str]) -> str:
        taken.add(name := new_name(entry, {*taken, *also_taken}))
        return name

    def listed(key: str) -> tuple[str, ...]:
        items = (
            table.get(key).items(limits.NAMES_UNDER_A_KEY) if table.get(key, []).value != [] else []
        )
        return tuple(claimed(item, formulas) for item in items)

    def named(key: str, also_taken: Collection[str]) -> list[tuple[str, TomlEntry]]:
        inner = TomlTable(table.get(key, {}))
        if len(list(inner)) > limits.NAMES_UNDER_A_KEY:
            raise table.get(key).error(f"give at most {limits.NAMES_UNDER_A_KEY} names.")
        entries = [(name, inner.get(name)) for name in sorted(inner)]
        return [(claimed(TomlEntry(e.key, name), also_taken), e) for name, e in entries]

    settings = tuple((n, e.formula(constants)) for n, e in named("settings", _KEYS_OF_VARIANTS))
    memory = tuple((n, Source(e.key, _formula_text(e))) for n, e in named("memory", formulas))
    typed = TypedStep(
        source=source,
        job=_visible(job, source, *(start for _, start in memory)),
        settings=settings,
        normals=listed("normals"),
        uniforms=listed("uniforms"),
        memory=memory,
    )
    needs = table.get("needs").items(len(NEEDS)) if "needs" in table else []
    order = table.get("order", 1).formula(
        {**constants, **{n: _setting_symbol(n) for n, _ in settings}}
    )
    scheme = Scheme("", TYPED, (), 1.0, typed=typed, order_formula=order)
    return _with_settings(replace(scheme, needs=tuple(n.choice(NEEDS, "need") for n in needs)), {})


def _with_settings(scheme: Scheme, changes: Mapping[str, Expr]) -> Scheme:
    """Return a typed scheme with some settings changed, and with the order that they give."""
    assert scheme.typed is not None
    settings = dict(scheme.typed.settings) | dict(changes)
    scheme = replace(scheme, typed=replace(scheme.typed, settings=tuple(settings.items())))
    if scheme.order_formula is None:
        return scheme
    try:
        order = substituted(
            scheme.order_formula, {_setting_symbol(n): v for n, v in settings.items()}
        )
    except ArithmeticError:
        return replace(scheme, base_order=0.0)  # which the caller refuses
    return replace(scheme, base_order=float(order))


def _setting_symbol(setting: str) -> Symbol:
    return Symbol(setting, real=True)


def _step_text(entry: TomlEntry) -> str:
    items = entry.items(limits.STEP_LINES)
    if not all(isinstance(item.value, str) for item in items):
        raise entry.expected('lines of formulas, between """ and """')
    return "\n".join(item.value for item in items)


def _formula_text(entry: TomlEntry) -> str:
    if isinstance(entry.value, list):
        return f"[{', '.join(map(_formula_text, entry.items(limits.STEP_LINES)))}]"
    return entry.value if isinstance(entry.value, str) else str(entry.formula({}))


@cache
def library_texts() -> dict[str, str]:
    """Return the text of each table in library.toml, with the comment that sums it up."""
    texts = re.split(r"\n(?=#.*\n\[schemes)", _LIBRARY.read_text(encoding="utf-8"))
    return {next(iter(tomllib.loads(text)["schemes"])): text for text in texts}


@cache
def library() -> dict[str, Scheme]:
    """Return the standard schemes, which library.toml holds in the form that users type."""
    schemes = {}
    for name, text in library_texts().items():
        table = TomlTable(TomlEntry(name, tomllib.loads(text)["schemes"][name]))
        scheme = _read_typed(table, None)
        adaptation = _adaptation(table, scheme, None) if "adapt" in table else None
        schemes[name] = replace(scheme, name=name, adaptation=adaptation)
    return schemes


def text_of_scheme(name: str) -> str:
    """Write a built-in scheme as a table that a user can copy into a job and change."""
    if name not in presets():
        return library_texts()[name]
    (family, preset), scheme = presets()[name], built_in(name)
    lines = [f"# {preset.summary}", f"[schemes.{name}]", f"order = {scheme.base_order:g}"]
    if preset.typed:
        return "\n".join([*lines, f'step = """{preset.typed}"""', ""])
    maps = dict(zip(family.terms, scheme.maps, strict=True))
    maps = {"map": scheme.maps[0]} if len(set(scheme.maps)) == 1 else maps
    typed = [f'{key} = "{as_typed(formula)}"' for key, formula in maps.items()]
    return "\n".join([*lines, f'family = "{family.name}"', *typed, ""])
