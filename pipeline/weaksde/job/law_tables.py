"""Read the [laws.NAME] tables."""

from fractions import Fraction

from sympy import Expr

from weaksde import limits
from weaksde.formula.function_table import CONSTANTS
from weaksde.formula.sites import site_names
from weaksde.formula.tokens import plain_name
from weaksde.job.entries import TomlEntry, TomlTable, as_fraction
from weaksde.job.names import JobNames, names_in
from weaksde.job.observable_table import MeasureReader
from weaksde.model.laws import VALUE, Law, Range
from weaksde.model.sde import SDE
from weaksde.model.symbols import TIME

_KEYS = ("of", "range", "bins", "after", "density")
_USUAL_BINS = 200


def law_formulas(entry: TomlEntry) -> dict[str, TomlEntry]:
    """Return the formula of each law, by its name. By default it is the name itself."""
    tables = TomlTable(entry)
    if len(entry.value) > limits.LAWS:
        raise entry.error(f"give at most {limits.LAWS} laws.")
    formulas = {}
    for name in tables:
        item = tables.get(name)
        if not isinstance(item.value, dict):
            raise entry.error('give each law a table of its own, such as [laws.x] with of = "x".')
        if not (name and name == name.strip() and name.isprintable()):
            raise item.error("give the law a printable name with no spaces at its ends.")
        table = TomlTable(item, _KEYS)
        formulas[name] = table.get("of") if "of" in table else TomlEntry(item.key, name)
    return formulas


def read_laws(entry: TomlEntry, sde: SDE, job: JobNames, reader: MeasureReader) -> tuple[Law, ...]:
    laws = []
    for name, item in law_formulas(entry).items():
        table = TomlTable(TomlTable(entry).get(name))
        after = _after(table.get("after"), sde, job) if "after" in table else None
        formula, functionals, mean = reader.of_law(item, f"law {name}", after)
        has_density = "density" in table
        laws.append(
            Law(
                name=name,
                formula=formula,
                functionals=functionals,
                mean=mean,
                bins=table.get("bins", _USUAL_BINS).whole(2, limits.BINS),
                range=_range(table.get("range"), job) if "range" in table else None,
                after=after,
                is_pooled=reader.differs_between_sites(formula),
                is_held=after is not None and reader.holds_averages,
                density=_density(table.get("density"), name, item, job) if has_density else None,
                text=str(item.value),
                density_text=str(table.get("density", "").value),
            )
        )
    return tuple(laws)


def _after(entry: TomlEntry, sde: SDE, job: JobNames) -> Fraction:
    time = as_fraction(entry.formula(job.constants))
    if not sde.start_time <= time < sde.end_time:
        raise entry.expected(
            f"the time at which the average begins, from {sde.time_spelled(0)} up to, but not "
            f"including, the end time {float(sde.end_time):.12g}"
        )
    return time - sde.start_time


def _range(entry: TomlEntry, job: JobNames) -> Range:
    ends = entry.sized(2, "the lower and the upper end, as in [-4, 4]")
    low, high = (float(end.formula({**job.fixed_size, **job.constants})) for end in ends)
    if not high - low > 1e-9 * max(abs(low), abs(high)) or max(-low, high) > limits.LAW_RANGE:
        raise entry.expected(f"a lower end and then a higher one, within ±{limits.LAW_RANGE:g}")
    return low, high


def _density(entry: TomlEntry, name: str, of: TomlEntry, job: JobNames) -> Expr:
    """The variable is the law's name, or its formula if that is one name. A definition of that one
    variable may be used too, as the V of exp(-V)."""
    own = [word for text in (str(of.value), name) if (word := plain_name(text))]
    of_job = {*job.variables, *job.definitions.names, "t", *site_names(job.axes)}
    alias, is_taken = plain_name(name), {*of_job, *job.constants, *CONSTANTS}.__contains__
    if alias != plain_name(str(of.value)) and alias in names_in(entry) and is_taken(alias):
        raise entry.error(
            f"{name} is the name of this law and also has another meaning, so the density is "
            "ambiguous. Rename the law."
        )
    if not own:
        raise entry.error(
            "a density is a formula of the law's name. Give the table a plain name, as in [laws.u] "
            f'with of = "{of.value}", and write the density in terms of u.'
        )
    names = {**job.fixed_size, **job.constants}
    if own[0] in job.variables:
        known = job.at(TIME)
        changes = {known[own[0]]: VALUE}
        usable = (n for n in job.definitions.names if known[n].free_symbols <= changes.keys())
        names |= {n: known[n].xreplace(changes) for n in usable if n != own[0]}
    if unusable := [n for n in names_in(entry) if n in of_job and n not in (*names, *own)]:
        fix = {
            "t": "For the end time, write T.",
            "N": "Give the density of the limit.",
        }
        raise entry.error(
            f"a density is one function of {own[0]}, but {unusable[0]} is not a function of "
            f"{own[0]} alone. {fix.get(unusable[0], f'Write the marginal density of {own[0]}.')}"
        )
    return entry.formula(names | dict.fromkeys(own, VALUE))
