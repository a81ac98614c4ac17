"""The [sde] table."""

from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction

from sympy import Add, Expr, S

from weaksde import limits
from weaksde.formula.functions import Whole
from weaksde.job.correlation import read_mixing
from weaksde.job.entries import Entry, Table
from weaksde.job.job_names import JobNames
from weaksde.job.named_formulas import NamedFormulas, names_in, new_name
from weaksde.job.start_values import read_start
from weaksde.model.expansion import from_stratonovich
from weaksde.model.sde import SDE, Vector
from weaksde.model.symbols import TIME

_KEYS = ("state", "drift", "diffusion", "x0", "T")
_OPTIONAL_KEYS = ("t0", "parameters", "definitions", "correlation", "calculus")


def read_sde(entry: Entry) -> tuple[SDE, JobNames]:
    """The SDE in Itô form with independent noises, and the names that other formulas may use."""
    table = Table(entry, (*_KEYS, *_OPTIONAL_KEYS))
    typed_parameters = NamedFormulas(table.get("parameters", {}))
    parameters = typed_parameters.values({})
    names: list[str] = []
    for item in table.require("state", 'state = ["x"]').items(limits.DIMENSION):
        names.append(new_name(item, [*parameters, *names]))
    start_time, end_time = _times(table, parameters)
    constants = {"T": end_time} | ({"t0": start_time} if "t0" in table else {}) | parameters
    definitions = NamedFormulas(table.get("definitions", {}), {*parameters, *names})

    def per_variable(key: str, example: str, what: str) -> list[Entry]:
        each = f"one {what} for each state variable ({', '.join(names)})"
        return table.require(key, f"{key} = {example}").sized(len(names), each)

    drift = per_variable("drift", '["x - x^3"]', "formula")
    matrix = _matrix(table, per_variable("diffusion", '[["0.1 * x"]]', "row, in its own brackets,"))
    typed, noises = [*drift, *(item for row in matrix for item in row)], len(matrix[0])
    used = definitions.needed_by(typed)
    job = JobNames(constants, tuple(names), typed_parameters, definitions, start_time, used)
    texts = [str(item.value) for item in typed]
    mixing = None
    if "correlation" in table:
        mixing = read_mixing(table.get("correlation"), noises, constants)
        rows = [", ".join(str(item.value) for item in row) for row in matrix]
        texts[len(drift) :] = [row for row in rows for _ in range(noises)]
    x0, random_start = read_start(per_variable("x0", "[0.1]", "number"), constants)
    calculus = table.get("calculus", "ito").choice(("ito", "itô", "stratonovich"), "calculus")
    every_name = job.at(TIME)  # this also checks the definitions that nothing uses
    has_own_T = "T" in parameters or every_name["T"] != end_time

    def build(known: Mapping[str, Expr]) -> SDE:
        sde = SDE(
            names=tuple(names),
            drift=tuple(item.formula(known) for item in drift),
            diffusion=tuple(
                _mixed([item.formula(known) for item in row], mixing) for row in matrix
            ),
            x0=x0,
            end_time=as_fraction(end_time),
            start_time=as_fraction(start_time),
            random_start=random_start,
            mixing=mixing,
            texts=tuple(texts),
            notes=() if has_own_T else _about_end_time([*typed, *definitions.entries], end_time),
        )
        return from_stratonovich(sde) if calculus == "stratonovich" else sde

    sde, kept_whole = build(job.at(TIME, typed)), job.at(TIME, typed, whole=True)
    has_sums = any(value.has(Whole) for value in kept_whole.values())
    return replace(sde, for_steps=build(kept_whole)) if has_sums else sde, job


def _times(table: Table, parameters: Mapping[str, Expr]) -> tuple[Expr, Expr]:
    end = table.require("T", "T = 1")
    if "t0" not in table:
        return S.Zero, end.positive(parameters)
    start_time = table.get("t0").formula(parameters)
    end_time = end.formula({"t0": start_time, **parameters})
    if end_time <= start_time:
        raise end.expected(f"the end time, which comes after t0 = {float(start_time):g}")
    return start_time, end_time


def _matrix(table: Table, rows: list[Entry]) -> list[list[Entry]]:
    if len(rows) > 1 and not all(isinstance(row.value, list) for row in rows):
        raise table.get("diffusion").error(
            'give each row its own brackets: [["a"], ["b"]] for one shared noise, or '
            '[["a", 0], [0, "b"]] for one noise each.'
        )
    noises = len(rows[0].items(limits.DIMENSION))
    return [row.sized(noises, "one formula for each noise, as in row 0") for row in rows]


def _mixed(row: list[Expr], mixing: tuple[Vector, ...] | None) -> Vector:
    """The row of g L."""
    if mixing is None:
        return tuple(row)
    used = [(g, shares) for g, shares in zip(row, mixing, strict=True) if g != 0]
    return tuple(Add(*(g * shares[r] for g, shares in used)) for r in range(len(row)))


def as_fraction(number: Expr) -> Fraction:
    return Fraction(int(number.p), int(number.q))


def _about_end_time(coefficients: list[Entry], end_time: Expr) -> tuple[str, ...]:
    """Apart from t, a T is more often a temperature that was never defined."""
    keys = [entry.key for entry in coefficients if set(names_in(entry)) & {"T", "t"} == {"T"}]
    if not keys:
        return ()
    return (
        f"T in {keys[0]} is the end time, {float(end_time):g}. If it stands for something else, "
        "such as a temperature, define T in sde.parameters.",
    )
