"""What a typed step may write about the other sites of a system, and what it may not."""

from collections.abc import Callable, Collection, Iterator, Sequence
from functools import partial
from itertools import product

from sympy import Expr, S

from weaksde.formula.function_table import truth
from weaksde.formula.functions import norm
from weaksde.formula.sites import (
    INDEX_NAMES,
    INDICES,
    ONE_SIDED,
    PARTNER,
    SITE_SYMBOLS,
    Total,
    at_site,
    differs_between_sites,
    hidden_index_mistake,
    is_one_sided,
    over_pairs,
    over_sites,
    pair_mistake,
    running_site_mistake,
)
from weaksde.formula.smoothness import tests_in
from weaksde.formula.tokens import Token
from weaksde.model.expansion import noise_across_sites, second_order_on_sites
from weaksde.model.increments import increments_among
from weaksde.model.one_step import Assign, OneStep, stages_behind
from weaksde.model.sites import REFLECTING, Sites
from weaksde.model.step import StepBuilder, system_norm
from weaksde.model.symbols import SAME_FOR_ALL_PATHS, STEP, TIME
from weaksde.model.typed import sequences
from weaksde.model.typed.scope import Scope
from weaksde.model.typed.syntax import Source
from weaksde.model.typed.trees import (
    Call,
    Index,
    Name,
    Node,
    Sum,
    formulas_of,
    lines_in,
    nodes_in,
    walk,
)
from weaksde.model.typed.values import (
    Bound,
    Matrix,
    Mistake,
    Value,
    componentwise,
    entries,
    fitted,
    is_number,
)


class SiteNotation:
    """`value` evaluates any part of a formula. `noise_indices` are the places where an index of a
    sum stands in brackets."""

    def __init__(
        self,
        scope: Scope,
        builder: StepBuilder,
        value: Callable[[Node, Bound], Value],
        noise_indices: Collection[Token],
    ) -> None:
        self._scope, self._builder, self._sde = scope, builder, builder.sde
        self._value, self._noise_indices = value, noise_indices
        self._is_in_pair = False

    def at_site(self, node: Index, bound: Bound) -> Value | None:
        """The value of base[indices] if those name a site, and None if they name a component."""
        if not (sites := self._sde.sites):
            return None
        for part in (part for index in node.indices for part in walk(index)):
            word = part.token.text
            if (
                word in INDEX_NAMES[: self._sde.axes]
                and word not in bound
                and self._scope.meaning(word)
            ):
                raise Mistake(hidden_index_mistake(word))
        indices = [self._number(index, bound, "an index") for index in node.indices]
        name = node.base.token.text if isinstance(node.base, Name) else ""
        is_job_name = name not in bound and bool(self._scope.meaning(name))
        is_job_name &= not (name == "I" and len(indices) == 2 != self._sde.axes)
        if not any(index.has(*SITE_SYMBOLS) for index in indices):
            is_of_noise = any(index.token in self._noise_indices for index in node.indices)
            if name == "Y" and not is_job_name and len(self._sde.state) == 1:
                raise Mistake(
                    "Y is the state of one site, which has one component. For another site, write "
                    f"{self._sde.names[0]}[1] or Y[i+1]. For a sum over the sites, write total(Y)."
                )
            if not is_job_name:
                if not is_of_noise:
                    self._check_component(node, bound)
                return None
            if is_of_noise:
                raise Mistake(
                    "this index runs over the noises, but here it would name a site. For a sum "
                    f"over the sites, write total({name}[j] for j)."
                )
        is_state = name not in bound and self._scope.is_state(name)
        is_neighbour = tuple(indices) != INDICES[: self._sde.axes] and indices != [PARTNER]
        is_neighbour &= any(index.has(*INDICES, PARTNER) for index in indices)
        if sites.value_beyond is not None and is_neighbour and not is_state:
            raise Mistake(
                "sde.boundary gives only the state a value beyond the ends. Write this with the "
                "neighbours of the state in sde.definitions, and take that at a point, as in "
                "flux(Z)."
            )
        there = partial(self._builder.computed, lambda v: at_site(v, indices, self._sde.axes))
        found = componentwise(there, [base := self._value(node.base, bound)])
        if sites.boundary == REFLECTING and is_neighbour and not is_state:
            behind = stages_behind(self._builder.stages, entries(base))
            formulas = (*entries(base), *(f for stage in behind for f in stage.formulas))
            if any(is_one_sided(formula, indices) for formula in formulas):
                # A stage of an upwind scheme is rightly mirrored, so this is no refusal.
                self._builder.notes.setdefault("mirror", f"{name or 'a neighbour'}: {ONE_SIDED}")
        return found

    def _check_component(self, node: Index, bound: Bound) -> None:
        """Refuse Z[1] for a stage of one component, since site 1 may well be meant."""
        name, scope = node.base.token.text, self._scope
        is_stage = name in scope.own and name not in scope.fixed and name not in bound
        is_stage |= sequences.stem(name) in scope.of_function
        if not (is_stage or (name == "f" and isinstance(node.base, Call))):
            return
        value = self._value(node.base, bound)
        if len(self._sde.state) == 1 and is_number(value) and not isinstance(value, Matrix):
            typed = name if is_stage else "f(Y)"
            raise Mistake(
                f"a number in these brackets names a component, and {typed} has only one. Leave "
                f"out the brackets, or for site 1, write total({typed} for i if i == 1)."
            )

    def check_time(self, name: str, time: Expr) -> None:
        """Refuse f(Y, mean(Y)), whose second argument is meant as the law of the other sites."""
        if not self._sde.sites or time.has(TIME):
            return
        behind = stages_behind(self._builder.stages, (time,))
        if any(f.has(*self._sde.state) for f in (time, *(f for s in behind for f in s.formulas))):
            raise Mistake(
                f"the second argument of {name} is the time. {name}(Y) takes its means and "
                f"neighbours from Y, and {name}(Z, others = Y) takes them from another point."
            )

    def over_pairs(self, node: Sum, bound: Bound) -> Value:
        """mean(term for j if condition), and the like."""
        name, index = node.token.text, node.indices[0].text
        if not self._sde.sites:
            raise Mistake(
                f"{name} needs a system of many sites, which sde.size gives. For a sum over the "
                "noises, write sum(term for r)."
            )
        if len(node.indices) > 1:
            raise Mistake(f"{name} takes one index, as in {name}(sin(x[j] - x) for j).")
        if message := pair_mistake(index, self._sde.axes, self._is_in_pair):
            raise Mistake(message)
        if index == INDEX_NAMES[0] and (message := self._running_site_mistake(node)):
            raise Mistake(message)
        inside = {**bound, index: INDICES[0] if index == INDEX_NAMES[0] else PARTNER}
        self._is_in_pair = True
        try:
            term, condition = self._value(node.term, inside), S.One
            if node.condition:
                condition = truth(self._number(node.condition, inside, "a condition"))
        finally:
            self._is_in_pair = False
        reduced = partial(self._builder.computed, lambda t: over_pairs(name, index, t, condition))
        return componentwise(reduced, [term])

    def over_sites(self, node: Call, term: Value) -> Value:
        """mean(term), and the like."""
        if message := self._running_site_mistake(node):
            raise Mistake(message)
        return componentwise(
            partial(self._builder.computed, partial(over_sites, node.token.text)), [term]
        )

    def _running_site_mistake(self, node: Sum | Call) -> str | None:
        indexed = [n for n in walk(node) if isinstance(n, Index) and isinstance(n.base, Name)]
        own = [n.base for n in indexed if _is_own_index(n.indices[0])]
        bases, scope = {n.base.token for n in indexed}, self._scope
        alone = {n.token.text for n in walk(node) if isinstance(n, Name) and n.token not in bases}
        names = {base.token.text for base in own}
        return running_site_mistake(names, {n for n in alone if n in names or scope.is_state(n)})

    def _number(self, node: Node, bound: Bound, what: str) -> Expr:
        return entries(fitted(self._value(node, bound), STEP, what))[0]

    def norm_for(self, call: Call, components: Sequence[Expr]) -> Callable[..., Expr]:
        """The function that `norm` stands for in this call."""
        if not (self._builder.system_norms and (sites := self._sde.sites)):
            return norm
        bases = (node.base for node in walk(call) if isinstance(node, Index))
        takes_column = any(base.token.text in ("g", "Dg", "L_g", "Lambda_f") for base in bases)
        is_of_noise = any(node.token in self._noise_indices for node in walk(call))
        drawn = increments_among(c for c in components if c.is_Symbol).values()
        if takes_column or is_of_noise or self._is_in_pair or any(map(sites.shares, drawn)):
            raise Mistake(
                'with norm = "system", this norm is ambiguous, since it belongs to one noise or '
                'one pair. Remove norm = "system", and write each norm over all the sites as '
                "sqrt(total(norm(v)^2))."
            )
        return system_norm


def _is_own_index(index: Node) -> bool:
    return isinstance(index, Name) and index.token.text == INDEX_NAMES[0]


def note_sums(source: Source, builder: StepBuilder) -> None:
    """Papers write a mean over the sites as a sum divided by N, and a scalar product in many
    dimensions as a sum over the components. Here, both see one site."""
    is_whole = builder.system_norms or len(builder.sde.state) == 1 == len(builder.sde.columns)
    for line in lines_in(source.statements) if builder.sde.sites else ():
        nodes = [node for formula in formulas_of(line) for node in walk(formula)]
        has_call = any(isinstance(node, Call) and node.token.text == "sum" for node in nodes)
        if {"sum", "N"} <= {node.token.text for node in nodes} or (is_whole and has_call):
            builder.notes["sum"] = (
                "sum: it runs over the noises or the components of one site. For a sum over the "
                "sites, write total(...)."
            )


def notes_on_draws(rule: OneStep, sites: Sites) -> Iterator[str]:
    """A Metropolis test sets one random number against a total over the system. If each site draws
    its own, some accept while others reject."""
    drawn = rule.increments()
    shared = {*SAME_FOR_ALL_PATHS, *(s for s in drawn if sites.shares(drawn[s]))}
    but_for_draws = shared | {s for s in drawn if not drawn[s].is_of_path}
    for stage, known in product(rule.stages_of(Assign), (shared, but_for_draws)):
        values = stage.values.items()
        known |= {n for n, v in values if not differs_between_sites(v, known.__contains__)}
    for test in tests_in(rule.expressions):
        differs = [differs_between_sites(test, k.__contains__) for k in (shared, but_for_draws)]
        behind = (f for stage in stages_behind(rule.stages, [test]) for f in stage.formulas)
        if differs == [True, False] and any(f.has(Total) for f in (test, *behind)):
            yield (
                "each site draws its own random number, and compares it with a total over the "
                "system. For one decision of the whole system, as in a Metropolis test, use the "
                "draw of site 1, as in total(u for i if i == 1)."
            )
            return


def check_noise_across_sites(source: Source, builder: StepBuilder, scope: Scope) -> None:
    """A step sees only its own site's noises. That matters if g depends on other sites."""
    if not (key := noise_across_sites(builder.sde)):
        return
    if "I" in source.words and scope.is_given("I"):
        raise source.error(
            f"I has the double integrals of one site's noises, but {key} depends on other sites, "
            f"so those across the sites are needed too. {second_order_on_sites(builder.sde)}",
            source.first_position("I"),
        )
    nodes = nodes_in(source.statements)
    points = [n.arguments[0] for n in nodes if isinstance(n, Call) and n.token.text == "g"]
    is_moved = any(not (isinstance(point, Name) and point.token.text == "Y") for point in points)
    if is_moved and {"sqrt", "√"} & set(source.words):
        builder.notes["across"] = (
            f"g: {key} depends on other sites, and a supporting value moves all sites at once. So "
            "differences of g do not give its derivatives along each site's own noise, and the "
            "step may have a lower order than in its paper."
        )
