"""Turn a job's tables into a checked `Problem` or `Study`."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from itertools import product
from typing import Any

from weaksde import limits
from weaksde.display.numbers import spelled
from weaksde.errors import InputError
from weaksde.job.entries import TomlEntry, TomlTable
from weaksde.job.files import check_dimensions
from weaksde.job.law_tables import law_formulas, read_laws
from weaksde.job.measure_checks import check_measures, notes_on_measures
from weaksde.job.names import JobNames, names_in
from weaksde.job.observable_table import MeasureReader, observable_entries
from weaksde.job.reference_table import read_reference, with_earlier_values
from weaksde.job.scheme_tables import read_schemes
from weaksde.job.sde_table import read_sde
from weaksde.job.sites_table import check_size_is_free, check_system, read_levels
from weaksde.job.study_table import norm_formulas, read_norms, read_steps, read_times
from weaksde.job.theory_table import read_theory
from weaksde.model.laws import Law
from weaksde.model.observables import Norm, Observable
from weaksde.model.references import ExactValues, LargerSystem
from weaksde.model.schemes import Scheme
from weaksde.model.sde import SDE
from weaksde.model.study import Problem, Study

_TABLES = ("sde", "study", "reference", "schemes", "theory", "laws")
_STUDY_KEYS = ("schemes", "steps", "observables", "strong", "times", "samples", "seed", "sizes")
_REFERENCE_EXAMPLE = '[reference] with scheme = "self" and step = "2^-10", or exact = [...]'
_NEEDS_PATH = (
    "study.strong: a strong error needs a reference on the same path. In [reference], give "
    'scheme = "self" and a step such as "2^-10" or "h/2", or give the solution.'
)
_NOT_FOR_LAWS = (
    "reference.exact: exact values are for observables, and this job has none. For a law, give its "
    '`density`, and write scheme = "none" here.'
)
_Measures = tuple[tuple[Observable, ...], tuple[Norm, ...], tuple[Law, ...]]


def problem_from_tables(job: Mapping[str, Any], name: str) -> Problem:
    """Return a `Study` if the job has samples and a reference, and a plain `Problem` if not."""
    check_dimensions(job)
    if _length(job) > limits.ALL_FORMULA_CHARACTERS:
        raise InputError(
            f"a job's formulas may have at most {limits.ALL_FORMULA_CHARACTERS:,} characters in "
            "total. Give names to repeated parts in sde.definitions, or simplify the SDE."
        )
    tables = TomlTable(TomlEntry("", job), _TABLES)
    of_sde = tables.require("sde", "[sde]; `weaksde new FILE` writes a full job")
    has_sizes = isinstance(job.get("study"), Mapping) and "sizes" in job["study"]
    sde, names = read_sde(
        of_sde, TomlTable(tables.get("study")).get("sizes") if has_sizes else None
    )
    known, constants = read_schemes(tables.get("schemes", {}), names), names.constants
    table = TomlTable(
        tables.require("study", "[study] with schemes, steps, observables"), _STUDY_KEYS
    )
    schemes = _schemes(table.require("schemes", 'schemes = ["TS2"]'), known)
    (observables, strong, laws), formulas = _read_measures(
        tables, table, sde, names, known, any(scheme.adaptation for scheme in schemes)
    )
    sde = replace(sde, notes=(*sde.notes, *notes_on_measures(formulas, sde, names)))

    reference = None
    if "reference" in tables:
        if not observables and "exact" in TomlTable(tables.get("reference")):
            raise InputError(_NEEDS_PATH if strong else _NOT_FOR_LAWS)
        reference = read_reference(tables.get("reference"), sde, known, observables, names)
    used = [*schemes, *([reference.scheme] if reference and reference.scheme else [])]
    fine = reference.step if reference else None
    steps_entry = table.require("steps", 'steps = ["1/4", "1/8", "1/16"]')
    if has_sizes:
        steps, sizes, labels = read_levels(table, sde, reference, constants)
        own = [s for s in schemes if s.typed and s.typed.job]
        users = formulas + [
            TomlEntry(f"schemes.{s.name}", " ".join(s.typed.source.words)) for s in own if s.typed
        ]
        check_size_is_free(TomlTable(of_sde), users, names)
    elif isinstance(reference, LargerSystem):
        raise InputError(
            "reference.size: a larger system is compared with the sizes of study.sizes. Add those, "
            "such as sizes = [16, 32, 64], or remove this key."
        )
    else:
        must_divide = not any(scheme.adaptation for scheme in used)
        steps, labels = read_steps(steps_entry, sde, fine, constants, must_divide=must_divide)
        sizes = ()
    times: tuple[Fraction, ...] = ()
    if "times" in table:
        # Adaptive steps are cut at these times, and then so is a fine run.
        is_cut = fine and any(scheme.adaptation for scheme in used)
        on_grids = [s for s in used if not s.adaptation and (s in schemes or not is_cut)]
        doubled = [2 * h for h in steps] if any(s.extrapolated for s in on_grids) else []
        grids = [*steps, *doubled] if on_grids else []
        times = read_times(table.get("times"), sde, grids, constants)
        if isinstance(reference, ExactValues):
            entry = tables.get("reference")
            reference = with_earlier_values(entry, reference, sde, observables, times, names)
    theory = read_theory(tables, known, len(observables), constants)
    seed = table.get("seed", 0).whole(0, limits.SEED)
    samples = read_samples(table.get("samples")) if "samples" in table else None

    fields = (name, sde, schemes, steps, observables, theory, job)
    keywords: dict[str, Any] = {"strong": strong, "times": times, "step_labels": labels}
    keywords |= {"sizes": sizes, "laws": laws}
    if reference is None or samples is None:
        problem = Problem(*fields, **keywords)
    else:
        problem = study = Study(*fields, samples, seed, reference, **keywords)
        _check_study(study)
    for scheme in problem.schemes_run:
        _check_scheme(scheme, problem, steps_entry)
    check_measures(problem)
    if sde.sites:
        check_system(problem)
    return problem


def _read_measures(
    tables: TomlTable,
    table: TomlTable,
    sde: SDE,
    job: JobNames,
    known: Mapping[str, Scheme],
    is_adaptive: bool,
) -> tuple[_Measures, list[TomlEntry]]:
    """Read the observables, the norms and the laws. Return the entries of their formulas too."""
    of_laws, observed = tables.get("laws", {}), None
    items = [*law_formulas(of_laws).values()]
    items += norm_formulas(table.get("strong")) if "strong" in table else []
    if "observables" in table or "times" in table or not ("strong" in table or items):
        observed = table.require("observables", 'observables = ["x^2"]')
        items += observable_entries(observed).values()
    own = (scheme.typed for scheme in known.values() if scheme.typed)
    used = {name for item in items for name in names_in(item)}
    memory = {name for typed in own for name, _ in typed.memory} & used
    reader = MeasureReader(sde, job, items, memory, holds_averages=is_adaptive)
    observables = reader.observables(observed, "times" in table) if observed else ()
    norms = read_norms(table.get("strong"), reader.in_norm) if "strong" in table else ()
    return (observables, norms, read_laws(of_laws, sde, job, reader)), items


def study_from_tables(job: Mapping[str, Any], name: str) -> Study:
    problem = problem_from_tables(job, name)
    if isinstance(problem, Study):
        return problem
    if "reference" not in job:
        raise InputError(f"reference: missing. Add it, for example: {_REFERENCE_EXAMPLE}")
    raise InputError("study.samples: missing. Add it, for example: samples = 1e6")


def read_samples(entry: TomlEntry) -> int:
    return entry.whole(2, limits.SAMPLES)


def _length(value: Any) -> int:
    if isinstance(value, Mapping):
        return sum(map(_length, value.values()))
    if isinstance(value, list):
        return sum(map(_length, value))
    return len(value) if isinstance(value, str) else 1


def _schemes(entry: TomlEntry, known: Mapping[str, Scheme]) -> tuple[Scheme, ...]:
    names: list[str] = []
    for item in entry.items(limits.LIST_LENGTH):
        if (name := item.choice(known, "scheme")) in names:
            raise item.error(f"{name} is listed twice. Remove one.")
        names.append(name)
    return tuple(known[name] for name in names)


def _check_study(study: Study) -> None:
    """Check that the reference can give what is asked for, and that the sums are within limits."""
    reference, finest = study.reference, study.reference_step_for(min(study.steps))
    if study.strong:
        if not reference.has_path:
            raise InputError(_NEEDS_PATH)
        if name := next((s.name for s in study.sampled_schemes if s.extrapolated), None):
            raise InputError(
                f"study.strong: {name} extrapolates expectations, so it has no path and no strong "
                "error. Put it in a job of its own."
            )
    if finest and study.sde.duration / finest > limits.STEPS_PER_PATH:
        raise InputError(
            f"reference.step: a path may have at most {limits.STEPS_PER_PATH:.0e} steps. Use a "
            "smaller divisor, or coarser steps."
        )
    labels = Counter(quantity.label for quantity in study.quantities)
    if taken := [label for label, count in labels.items() if count > 1]:
        raise InputError(
            f"study.observables: the store needs the name {taken[0]!r} for something else. Rename "
            "that observable, or use times that are farther apart."
        )
    cells = len(study.inner_expectations) + sum(law.bins for law in study.laws)
    if (count := cells * len(study.steps) * len(study.sampled_schemes)) > limits.GROUP_CELLS:
        raise InputError(
            f"study: the bins and the expectations of all its runs are {count:,} together, and the "
            f"limit is {limits.GROUP_CELLS:,}. Use fewer bins, times, step sizes or schemes."
        )
    if (count := len(labels) * len(study.steps) * len(study.sampled_schemes)) > limits.COLUMNS:
        raise InputError(
            f"study: this job needs {count:,} averages, and the limit is {limits.COLUMNS:,}. Use "
            "fewer times, observables, step sizes or schemes."
        )


def _check_scheme(scheme: Scheme, problem: Problem, steps: TomlEntry) -> None:
    sde, coarsest = problem.sde, max(problem.steps)
    if scheme.one_step(sde).needs_whole_steps:
        used = [k * step for step in problem.steps for k in (1, 1 + scheme.extrapolated)]
        if isinstance(problem, Study) and problem.has_own_reference(scheme):
            used += filter(None, map(problem.reference_step_for, problem.steps))
        for step, time in product(used, (*problem.times, sde.duration)):
            if time % step:
                raise steps.error(
                    f"{scheme.name} uses h_max with fixed steps, where it means h. But a step of "
                    f"{spelled(step)} is shortened at t = {sde.time_spelled(float(time))}. Use "
                    'steps that end there, or give the scheme adapt = "h".'
                )
    if scheme.extrapolated and 2 * coarsest > sde.duration:
        raise steps.error(
            f"{scheme.name} extrapolates over h and 2h, and twice {spelled(coarsest)} is longer "
            f"than {sde.duration_name}. Use steps of at most {spelled(sde.duration / 2)}."
        )
