"""What the job itself says of a scheme, as opposed to the defaults that fill the gaps."""

from collections.abc import Mapping
from typing import Any

from weaksde.model.schemes import Scheme
from weaksde.model.study import Problem


def own_keys(problem: Problem, scheme: Scheme) -> Mapping[str, Any]:
    """The keys of the scheme's table, and of its bases' tables. A built-in scheme has none."""
    tables = {name.casefold(): table for name, table in problem.job.get("schemes", {}).items()}
    keys: dict[str, Any] = {}
    name = scheme.name
    while table := tables.pop(name.casefold(), None):  # its own name as a base is the built-in one
        keys, name = {**table, **keys}, str(table.get("base", ""))
    return keys


def is_order_declared(problem: Problem, scheme: Scheme) -> bool:
    """Nothing is known of the order of a user's step or taming functions, unless they give it."""
    keys = own_keys(problem, scheme)
    return "order" in keys or keys.keys().isdisjoint(("step", "family"))
