"""Set the formulas of a system of many sites, with the subscripts and the sums that its job
leaves unsaid: `x - mean(x)` becomes x_i − (1/N) Σ_j x_j."""

from collections.abc import Iterable, Mapping, Sequence, Set
from copy import copy
from typing import Self

from weaksde.formula.sites import INDEX_NAMES, REDUCTIONS
from weaksde.model.typed.trees import Apply, Call, Index, Name, Node, Sum, parts_of
from weaksde.report.mathematics import layout
from weaksde.report.mathematics.formulas import Formulas, over, subscripted
from weaksde.report.mathematics.layout import (
    THIN,
    Binding,
    Math,
    calligraphic,
    fenced,
    infix,
    listed,
    number,
    row,
)

GRID = calligraphic("G")  # the set of a grid's sites
_INDEX_LETTERS = "ijklpq"
_EXTREMES = {"largest": "max", "smallest": "min"}


class SiteFormulas(Formulas):
    """Sets formulas about one site. For an SDE that has no sites, it adds nothing.

    Attributes:
        axes: The number of a site's indices, which is 0 for such an SDE.
        size: The symbol for the number of sites.
        varying: The names that have a value at each site.
        site: The indices of the site that the formula is about. Outside any sum, an observable is
            about none.
    """

    def __init__(
        self, own: Set[str], others: Iterable[str], indexed: Iterable[str], axes: int
    ) -> None:
        super().__init__(own, others, indexed)
        self.axes, self.size = axes, self.symbol(self.free_letters("NMK")[0])
        self.varying: set[str] = set()
        self._letters_in_use = 0
        self.site: Sequence[Math] = self._new_letters()
        self._letters_in_use = axes
        self._partners: Set[str] = frozenset()

    def of_no_site(self) -> Self:
        """A copy for a formula of the whole system, whose first sum can have the index i."""
        whole = self._at(())
        whole._letters_in_use = 0
        return whole

    def find_varying(self, formulas: Sequence[tuple[str, Node, Self]]) -> None:
        """Add to `varying` the names of those formulas that use one of its names, directly or not.
        Each formula comes with the scope in which it is read."""
        while found := {n for n, node, scope in formulas if scope.varies(node)} - self.varying:
            self.varying.update(found)

    def varies(self, node: Node) -> bool:
        """Whether the formula may differ between the sites."""
        match node:
            case Name(token):
                return self._has_site(token.text) or self._axis_of(token.text) is not None
            case Call(token) if self.is_reduction(token.text):
                return False
            case Index(_, _, indices) if self.names_site(node):
                return any(map(self.varies, indices))
            case Sum(token, _, indices) if token.text in REDUCTIONS:
                is_about_own_site = indices[0].text != INDEX_NAMES[0]
                return is_about_own_site and any(map(self._in_pair(node).varies, parts_of(node)))
            case Sum(_, _, indices):
                inner = self.where({index.text: self.symbol(index.text) for index in indices})
                return any(map(inner.varies, parts_of(node)))
        return any(map(self.varies, parts_of(node)))

    def is_reduction(self, name: str) -> bool:
        """Whether a call of this name runs over the sites."""
        return bool(self.axes) and name.lower() in REDUCTIONS

    def names_site(self, node: Index) -> bool:
        """Whether its brackets pick a site, and not a component."""
        return bool(self.axes)

    def subscripts(self, name: str, indices: Sequence[Math]) -> Sequence[Math]:
        """A name's subscripts begin with its site, if it has one."""
        return [*self.site, *indices] if self._has_site(name) else indices

    def name(self, text: str, indices: Sequence[Math] = ()) -> Math:
        if (axis := self._axis_of(text)) is not None and self.site:
            return self.site[axis]
        if self._is_size(text):
            return self.size
        return super().name(text, self.subscripts(text, indices))

    def value(self, node: Node) -> Math:
        match node:
            case Call(token, (term,)) if self.is_reduction(token.text):
                inner = self.at_any_site()
                return self.over_sites(token.text.lower(), inner.site, inner.value(term))
            case Sum(token) if token.text in REDUCTIONS:
                return self._over_pairs(node)
            case Index(_, base, indices) if self.names_site(node):
                # In K[j, i+1], the first index picks a term of a sequence.
                scripts = [self.in_script(index) for index in indices]
                numbers, there = scripts[: -self.axes], self._at(scripts[-self.axes :])
                return there.part(base, numbers) if numbers else there.value(base)
        return super().value(node)

    def at_any_site(self) -> Self:
        """A copy that is about another site, whose indices are new letters."""
        inner = self._at(self._new_letters())
        inner._letters_in_use += self.axes
        return inner

    def at_all_sites(self, node: Node) -> Math:
        """The family of a formula's values at all the sites, as in (x_j + 1)_j."""
        inner = self.at_any_site()
        return subscripted(fenced(inner.value(node)), inner.site)

    def over_sites(self, kind: str, indices: Sequence[Math], term: Math) -> Math:
        """One of the REDUCTIONS of a term, in which the indices run over all the sites."""
        if self.axes > 1:
            below = row(fenced(listed(indices)), infix("∈"), GRID)
        else:
            below = indices[0] if kind in _EXTREMES else row(indices[0], infix("="), number("1"))
        return self._reduced(kind, below, self.size, term)

    def _over_pairs(self, node: Sum) -> Math:
        inner, kind = self._in_pair(node), node.token.text
        index, term = inner.name(node.indices[0].text), inner.value(node.term)
        if not node.condition:
            return self.over_sites(kind, [index], term)
        if _is_all_others(node) and self._axis_of(INDEX_NAMES[0]) is not None and self.site:
            count = row(self.size, infix("−"), number("1"))
            return self._reduced(kind, row(index, infix("≠"), self.site[0]), count, term)
        chosen = row(index, infix(":"), inner.condition(node.condition))
        return self._reduced(kind, chosen, fenced(fenced(chosen, "{", "}"), "|", "|"), term)

    def _reduced(self, kind: str, below: Math, count: Math, term: Math) -> Math:
        if kind in _EXTREMES:
            return over(layout.large(_EXTREMES[kind], below), term)
        total = over(layout.large("∑", below, self.size if self.axes == 1 else None), term)
        if kind == "total":
            return total
        return row(layout.fraction(number("1"), count), THIN, total, binding=Binding.OPEN)

    def _in_pair(self, node: Sum) -> Self:
        """The scope of a sum's term. With the index i, the site itself runs over the system."""
        name, inner = node.indices[0].text, self.at_any_site()
        index: Mapping[str, Math] = {name: inner.site[0]}
        if name != INDEX_NAMES[0]:
            inner = inner._at(self.site)
        elif inner._axis_of(name) is not None:
            return inner
        inner._partners = {*self._partners, name}
        return inner.where(index)

    def _at(self, site: Sequence[Math]) -> Self:
        changed = copy(self)
        changed.site = site
        return changed

    def _new_letters(self) -> list[Math]:
        letters = self.free_letters(_INDEX_LETTERS, self._letters_in_use + self.axes)
        return [self.symbol(each) for each in letters[self._letters_in_use :]]

    def _has_site(self, name: str) -> bool:
        return name in self.varying and name not in self._symbols

    def _is_built_in(self, name: str) -> bool:
        return name not in self.own and name not in self._symbols

    def _is_size(self, name: str) -> bool:
        return bool(self.axes) and name == "N" and self._is_built_in(name)

    def _axis_of(self, name: str) -> int | None:
        """Which of the site's indices a name stands for, if any."""
        is_index = name in INDEX_NAMES[: self.axes] and self._is_built_in(name)
        return INDEX_NAMES.index(name) if is_index else None


def _is_all_others(node: Sum) -> bool:
    """Whether its condition is j != i."""
    test, index = node.condition, node.indices[0].text
    if not (isinstance(test, Apply) and test.token.text == "!=") or index == INDEX_NAMES[0]:
        return False
    sides = {side.token.text for side in test.arguments if isinstance(side, Name)}
    return sides == {index, INDEX_NAMES[0]}
