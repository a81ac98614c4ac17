"""Read the [theory] table, and the exponents of users' own schemes."""

import math
from collections.abc import Mapping

from sympy import Expr

from weaksde.job.entries import TomlEntry, TomlTable
from weaksde.model.exponents import MapExponents, TheoryInput
from weaksde.model.schemes import Scheme

_LOWEST = {"r": 0, "rho": 0, "p0": 2, "p0_prime": 1}
_INFINITE = (math.inf, "inf", "∞")


def read_theory(
    job: TomlTable, schemes: Mapping[str, Scheme], observables: int, constants: Mapping[str, Expr]
) -> TheoryInput:
    def number(entry: TomlEntry, lowest: int) -> float:
        value = float(entry.formula(constants))
        if value < lowest:
            raise entry.expected(f"a number of at least {lowest}")
        return value

    table = TomlTable(job.get("theory", {}), (*_LOWEST, "kappa"))
    stated = {
        key: math.inf
        if key.startswith("p0") and table.get(key).value in _INFINITE
        else number(table.get(key), lowest)
        for key, lowest in _LOWEST.items()
        if key in table
    }
    kappa = None
    if "kappa" in table:
        entry = table.get("kappa")
        is_list = isinstance(entry.value, list)
        items = entry.sized(observables, "one for each observable") if is_list else [entry]
        kappa = tuple(number(item, 0) for item in items) * (1 if is_list else observables)

    own = TomlTable(job.get("schemes", {}))
    exponents: dict[str, MapExponents] = {}
    for name, scheme in schemes.items():  # bases come first
        if name not in own:
            continue
        keys = TomlTable(own.get(name))
        if "exponents" in keys:
            exponents[name] = _map_exponents(keys.get("exponents"), scheme, constants)
        elif "base" in keys and (base := keys.get("base").choice(schemes, "scheme")) in exponents:
            exponents[name] = exponents[base]
    return TheoryInput(stated, kappa, exponents)


def _map_exponents(entry: TomlEntry, scheme: Scheme, constants: Mapping[str, Expr]) -> MapExponents:
    table = TomlTable(entry, ("gamma", "q0", "eta", "tau", "l1", "one_sided"))

    def positive(key: str, example: str) -> float:
        return float(table.require(key, f"{key} = {example}").positive(constants))

    count = 4 if scheme.family == "taylor" else 2
    gamma = table.require("gamma", "gamma = 2")
    is_list = isinstance(gamma.value, list)
    items = gamma.sized(count, f"γ1 to γ{count}, or one number") if is_list else [gamma] * count
    one_sided = table.get("one_sided", False).flag()
    return MapExponents(
        gammas=tuple(float(item.positive(constants)) for item in items),
        q0=positive("q0", "2"),
        eta=positive("eta", "2"),
        approximation=None if one_sided else (positive("tau", "2"), positive("l1", "2")),
    )
