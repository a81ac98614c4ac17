"""What `theory` finds."""

import math
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from typing import Any

from weaksde.display.displayed import Displayed
from weaksde.display.numbers import UNKNOWN
from weaksde.display.parts import Part, Table

_SYMBOLS = {
    "rho": "ρ",
    "p0_prime": "p0'",
    "kappa": "κ",
    "beta": "β",
    "eta": "η",
    "varkappa": "ϰ",
    "varsigma": "ς",
    "epsilon": "ε",
    "moments_needed": "2κ ∨ (βκ + ϰ)",
}


@dataclass(frozen=True)  # it keeps a repr of one line, for lists of it
class Guarantee(Displayed):
    """A proven lower bound on the weak order, or the reason why the theorems give none.

    Attributes:
        scheme: The name of the scheme.
        observable: The name of φ, or its formula as it is typed in the job.
        order: The lower bound, or None. The true order is often much higher.
        reason: The condition that limits the bound, or the assumption that fails.
        parameters: The exponents and moments that lead to the bound, as far as they are known.
            docs/theory.md defines each one.

    Example:
        >>> first = weaksde.theory("quickstart")[0]
        >>> first.scheme, round(first.order, 3), first.parameters["r"]
        ('TS1', 0.803, 1.0)
    """

    scheme: str
    observable: str
    order: float | None
    reason: str
    parameters: dict[str, float] = field(default_factory=dict)

    def to_dict(self) -> dict[str, Any]:
        """For JSON, which has no infinity: `unbounded` names the parameters that are infinite."""
        head = {"scheme": self.scheme, "observable": self.observable, "order": self.order}
        unbounded = [name for name, value in self.parameters.items() if math.isinf(value)]
        return head | {"reason": self.reason, **self.parameters, "unbounded": unbounded}

    def _parts(self) -> list[Part]:
        return [guarantee_table([self]), *parameter_lines(self)]


@dataclass(frozen=True)  # it keeps a repr of one line, for lists of it
class LocalOrder(Displayed):
    """The weak order that one step of a scheme allows on the job's SDE.

    It is q if the moments of one step differ from the SDE's by O(h^(q+1)). The scheme has this
    global order if its own moments also stay bounded.

    Attributes:
        scheme: The name of the scheme.
        order: The local order, or None if weaksde cannot tell. It is 0 for an inconsistent scheme.
        reason: The first moment that differs and its power of h, or why weaksde cannot tell.
        at_least: Whether no moment was found to differ, so that the order may be higher.

    Example:
        >>> second = weaksde.theory("quickstart").local_orders[1]
        >>> second.scheme, second.order, second.reason
        ('TS2', 2.0, "E[Δx] differs from the SDE's at h^3")
    """

    scheme: str
    order: float | None
    reason: str
    at_least: bool = False

    def to_dict(self) -> dict[str, Any]:
        """For JSON."""
        return asdict(self)

    def _parts(self) -> list[Part]:
        return local_order_parts([self])


class Guarantees(Displayed, list[Guarantee]):
    """The list that `theory` returns, by observable and then by scheme. It shows as tables.

    Attributes:
        local_orders: A `LocalOrder` for each scheme.

    Example:
        >>> [found.scheme for found in weaksde.theory("quickstart")]
        ['TS1', 'TS2', 'MS2']
    """

    def __init__(
        self, guarantees: Iterable[Guarantee] = (), local_orders: Iterable[LocalOrder] = ()
    ) -> None:
        super().__init__(guarantees)
        self.local_orders = list(local_orders)

    def _parts(self) -> list[Part]:
        return [*([guarantee_table(self)] if self else []), *local_order_parts(self.local_orders)]


def guarantee_table(guarantees: list[Guarantee]) -> Table:
    reason = "limiting condition, or why there is no guarantee"
    rows = [
        {
            "scheme": found.scheme,
            "observable": found.observable,
            "order at least": UNKNOWN if found.order is None else f"{found.order:.3g}",
            reason: found.reason,
        }
        for found in guarantees
    ]
    return Table([rows], words=("scheme", "observable", reason))


def parameter_lines(guarantee: Guarantee) -> list[str]:
    values = [
        f"{_SYMBOLS.get(name, name.replace('gamma', 'γ'))} = "
        + ("∞" if math.isinf(value) else f"{value:.4g}")
        for name, value in guarantee.parameters.items()
    ]
    return [", ".join(values[i : i + 9]) for i in range(0, len(values), 9)]


def local_order_parts(orders: list[LocalOrder]) -> list[Part]:
    rows = [
        {"scheme": found.scheme, "local order": _label(found), "reason": found.reason}
        for found in orders
    ]
    caveat = (
        "The local order compares the moments of one step with the SDE's. "
        "The global order also needs bounds on the scheme's moments."
    )
    return [Table([rows], words=("scheme", "reason")), caveat] if rows else []


def _label(found: LocalOrder) -> str:
    if found.order is None:
        return UNKNOWN
    return f"{'≥ ' if found.at_least else ''}{found.order:.3g}"
