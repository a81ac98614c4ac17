"""How the results of two sides differ for one case, as lines to print."""

import contextlib
import math

_SHOWN = 3


def in_results(old, new):
    """A value that only the new side has is an addition, and not a difference."""
    sides = {"old": old, "new": new}
    if crashes := [f"the {s} side crashed: {r['crash']}" for s, r in sides.items() if "crash" in r]:
        return crashes
    if old.get("refusal") != new.get("refusal"):
        return [
            f"- {old.get('refusal', '(not refused)')}",
            f"+ {new.get('refusal', '(not refused)')}",
        ]
    return list(_in_values(old.get("values", {}), new.get("values", {})))


def in_wording(old, new):
    """The warnings and reasons that only one side gives, and the values that the new one adds."""
    if "values" not in old or "values" not in new:
        return []
    lines = [f"- {text}" for text in old["wording"] if text not in new["wording"]]
    lines += [f"+ {text}" for text in new["wording"] if text not in old["wording"]]
    if added := [label for label in new["values"] if label not in old["values"]]:
        lines.append(f"{len(added)} values are new, such as {added[0]}")
    return lines


def _in_values(old, new):
    changed = [(k, v, new.get(k, "missing")) for k, v in old.items() if new.get(k) != v]
    if changed:
        yield f"{len(changed)} of {len(old)} values differ. Those that differ most:"
    for label, before, after in sorted(changed, key=lambda c: -_relative(*c[1:]))[:_SHOWN]:
        size = _relative(before, after)
        yield f"  {label}: {before} → {after}" + (f" ({size:.0e})" if size < math.inf else "")


def _relative(before, after):
    with contextlib.suppress(ValueError, ZeroDivisionError):
        if not math.isnan(size := abs((float(after) - float(before)) / float(before))):
            return size
    return math.inf
