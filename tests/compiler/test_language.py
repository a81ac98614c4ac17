"""Python that would mean something else as machine code is refused, with its line."""

import pytest

from weaksde.compiler import cache
from weaksde.compiler.values import Untranslatable

MODULE = """
from types import SimpleNamespace
import numpy as np
from weaksde.compiler.functions import array, compiled, entry, inlined
def push(items):
    items.append(1)
@compiled
def unannotated(x):
    return x
@inlined
def with_default(x=1):
    return x
@entry(array("f8"), array("i8", 2), array("f4"), int)
def main(x, table, narrow, n):
    items, names, thing, numbers = [0], {{"a": [1]}}, SimpleNamespace(a=0, more=[]), np.zeros(2)
    add, total, alias = items.append, 0, items
    for i in range(n):
        {body}
"""
CHANGES = [
    "items.append(i)",
    "items[0] = i",
    "items += [1]",
    "alias[0] += 1",
    "names['b'] = 1",
    "names['a'].pop()",
    "numbers[0] += 1",
    "add(1)",
    "thing.more.append(1)",
    "setattr(thing, 'a', 1)",
    "push(items)",
    "[items.append(k) for k in (1, 2)]",
    "x[0] = items.pop() if i else 0",
    "if i > 1: items.clear()",
]
REFUSED = {
    **dict.fromkeys(CHANGES, "cannot change the Python object"),
    "thing.a += 1": "attributes of a record",
    "stream = iter((1, 2)); x[i] = next(stream)": "iterator",
    "x[i] = (total := total + 1)": "line 18: .*NamedExpr",
    "while (total := total + 1) < n: pass": "NamedExpr",
    "del total": "Delete",
    "global other": "Global",
    "assert i > 0": "Assert",
    "if i: raise ValueError": "Raise",
    "import math": "Import",
    "with thing: pass": "With",
    "try: pass\nfinally: pass": "Try",
    "match i:\n    case 1: pass": "Match",
    "def inner(a=1): pass": "plain parameters",
    "if i:\n    def inner(): pass": "under an `if`",
    "class Inner: pass": "ClassDef",
    "yield i": "Yield",
    "x[0] = i is n": "Is",
    "x[0] = i in {1, 2}": "In",
    "x[0] = 0 < i < n": "chained",
    "while i: pass\nelse: pass": "else",
    "for a, b in ((1, 2),): pass": "one variable",
    "i += 1": "cannot be assigned",
    "for k in (1, 2): break": "unrolled",
    "for k in range(x[0]): pass": "takes integers",
    "for k in range(0, n, 0): pass": "step",
    "for value in x: pass": "indices",
    "x[0] = x[-1]": "from the end",
    "x[0] = x[x[0]]": "is an integer",
    "x[0] = x[0, 1]": "more indices",
    "table[i] = 0": "single elements",
    "x[0] = narrow[0]": "float32",
    "x[0] = x[1] % 2": "no floats",
    "x[0] = x[1] // 3": "no floats",
    "x[0] = i % 0": "zero",
    "x[0] = x[1] ** 0.5": "exponent",
    "x[0] = (x if i else table[0])[0]": "one form",
    "pair = (1, (2, 3)) if i else ((1, 2), 3)": "one form",
    "x[0] = '1' if i else '2'": "cannot hold a str",
    "x[0] = any([i, n])": "marked",
    "unannotated(i)": "annotation",
    "with_default()": "plain parameters",
}


def translate(body, folder):
    source = MODULE.format(body=body.replace("\n", "\n        "))
    return cache.entry_in(source, str(folder / "case.py")).module()


@pytest.mark.parametrize(("body", "reason"), REFUSED.items())
def test_it_is_refused(body, reason, tmp_path):
    with pytest.raises(Untranslatable, match=reason) as caught:
        translate(body, tmp_path)
    assert "case.py, line" in " ".join([str(caught.value), *getattr(caught.value, "__notes__", [])])


def test_a_value_is_no_key_of_a_dictionary(tmp_path):
    with pytest.raises(TypeError, match="unhashable"):
        translate("x[0] = {1: 5}.get(i, 0)", tmp_path)


def test_python_objects_may_be_read(tmp_path):
    assert translate("x[i] = items[0] + names['a'][0] + numbers[1] + thing.a", tmp_path).functions
