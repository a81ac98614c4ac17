"""A short trial run: what a study will cost, and what it needs."""

import math
import time
from dataclasses import replace
from fractions import Fraction

from weaksde.errors import InputError
from weaksde.execution.caveats import note_stalls
from weaksde.execution.law_ranges import check_densities, with_ranges
from weaksde.execution.memory import Footprint, threads_that_fit
from weaksde.execution.pilot import seconds_per_path
from weaksde.execution.side_measures import tamed_shares
from weaksde.execution.waiting import interruptibly
from weaksde.kernel.simulation import Simulation, StopFlag
from weaksde.model.references import FineRun
from weaksde.model.study import Study
from weaksde.program.lowering import lower
from weaksde.program.partition import (
    SYSTEM_TILE,
    Blocks,
    in_whole_tiles,
    nominal_seconds_per_path,
    tile_of,
)
from weaksde.program.program import Program
from weaksde.program.projection import cost_ratio, most_sites, most_steps, reduced
from weaksde.program.sums import PairwiseMerge, Statistic, Sums
from weaksde.results.estimates import ErrorEstimate, Row, estimated, quantity_of
from weaksde.results.findings import messages_of
from weaksde.results.plan import Need, Plan
from weaksde.statistics.diagnostics import about_taming
from weaksde.statistics.precision import samples_for
from weaksde.theorems.consistency import about_steps
from weaksde.theorems.guarantees import reduce_with_theory

_DISK_BLOCK = 4096
LONGEST_TRIAL, _LONGEST_TILE, _LONGEST_SYSTEM_TILE = 3600, 60.0, 20.0  # seconds
_HARMLESS_BIAS = 0.01  # as a share of the smallest error


def plan_study(study: Study, cores: int, are_here: bool, rel_ci: float, seconds: float) -> Plan:
    """`are_here` tells that the cores are this machine's, so that its memory may limit them."""
    program = lower(study)
    nominal, tile = seconds_per_path(program), tile_of(program)
    blocks = Blocks.for_program(program, study.samples, cost=seconds_per_path)
    note_stalls(study, program)
    if tile * nominal > _LONGEST_TILE and not program.has_sites:
        raise InputError(
            f"the shortest trial run would take about {tile * nominal:.0f} s. Plan with a step "
            "that is 10 or 100 times larger, and scale the result: the cost is proportional to the "
            "number of steps."
        )
    fitting = threads_that_fit(program, cores, len(blocks), may_lower=True, quiet=not are_here)
    cores = fitting if are_here else cores
    is_whole = not program.has_sites or tile * nominal <= max(seconds, _LONGEST_SYSTEM_TILE)
    if study.laws and is_whole:  # the ranges bear only on the sums, which no other trial has
        program = lower(study := with_ranges(study))
    check_densities(study, study.ranges)
    tried = program if is_whole else reduced(program, seconds / 2)
    sums, done, spent = interruptibly(_trial, Simulation(tried), seconds)
    per_path = spent / done * (1.0 if is_whole else cost_ratio(program, tried))
    # A system's last tile costs as much as a full one, and may be its only one.
    paths = in_whole_tiles(study.samples, tile) if program.has_sites else study.samples
    empty = Sums.of_no_paths(program.axes)
    chunks = [table.nbytes + 4 for table in (empty.table, empty.groups) if table is not None]
    block_bytes = sum(math.ceil(chunk / _DISK_BLOCK) * _DISK_BLOCK for chunk in chunks)
    plan = Plan(
        samples=study.samples,
        pilot_samples=done,
        seconds_per_path=per_path,
        core_hours=per_path * paths / 3600,
        cores=cores,
        wall_seconds=per_path * min(paths, blocks.size * math.ceil(len(blocks) / cores)),
        blocks=len(blocks),
        store_bytes=len(blocks) * block_bytes + 16 * _DISK_BLOCK,
        rel_ci=rel_ci,
        needs=[],
        advice=[],
        sizes=list(study.sizes),
    )
    if program.has_sites:
        footprint = Footprint.of(program)
        plan = replace(plan, thread_bytes=footprint.thread, process_bytes=footprint.shared)
    if sums is None:
        return _as_projection(plan, study, program, tried)
    sums[Statistic.REFERENCE_TAMED][...] = interruptibly(tamed_shares, program)[:, None, None]
    return _with_needs(plan, study, sums, nominal)


def _trial(
    simulation: Simulation, seconds: float, stop: StopFlag
) -> tuple[Sums | None, int, float]:
    """Return the sums, if the program has columns, with the number of paths and their CPU time."""
    tile, has_columns = tile_of(simulation.program), bool(simulation.program.columns)
    merge = PairwiseMerge()
    done, spent, paths = 0, 0.0, tile
    while spent < seconds:
        start = time.thread_time()
        if has_columns:
            merge.add(simulation.sums(done, paths, stop))
        else:
            simulation.values(done, paths, stop)
        done, spent = done + paths, spent + max(time.thread_time() - start, 1e-6)
        paths = in_whole_tiles(min(4 * done, done / spent * seconds / 10), tile)
    return merge.total() if has_columns else None, done, spent


def _as_projection(plan: Plan, study: Study, program: Program, tried: Program) -> Plan:
    parts = [
        f"{count(tried):,} of the {count(program):,} {noun}"
        for noun, count in (("steps", most_steps), ("sites", most_sites))
        if count(tried) < count(program)
    ]
    whole = tile_of(program) * max(plan.seconds_per_path, nominal_seconds_per_path(program))
    advice = "That trial gives no errors, and so no numbers of samples. For those, "
    if whole < LONGEST_TRIAL:
        advice += f"give --seconds {math.ceil(whole)}, or "
    advice += f"run {tile_of(program)} samples first. The store can then be extended."
    findings = list(about_steps(study))
    return replace(
        plan,
        projected_from=" and ".join(parts) or "no measures",
        advice=[advice],
        warnings=messages_of(findings),
        findings=findings,
    )


def _with_needs(plan: Plan, study: Study, sums: Sums, nominal: float) -> Plan:
    def samples(row: Row) -> int | None:
        needed = samples_for(row, plan.pilot_samples, plan.rel_ci)
        return needed and max(needed, SYSTEM_TILE if study.sde.sites else 0)  # fewer cost as much

    trial = reduce_with_theory(study, sums, 0.95)
    rows: list[Row] = [*trial.errors, *trial.strong_errors, *trial.laws]
    # A reference that is fine enough for weak errors may be too coarse for other measures.
    can_advise = not (about_taming(study, sums) or study.strong or study.laws)
    can_advise &= all(map(study.expects_order, study.observables))
    return replace(
        plan,
        needs=[
            Need(
                row.scheme,
                quantity_of(row),
                row.step,
                estimated(row),
                _is_clear(row),
                samples(row),
                study.step_labels(row.step),
                row.size,
            )
            for row in rows
        ],
        advice=_reference_advice(study, trial.errors, nominal) if can_advise else [],
        warnings=trial.warnings,
        findings=trial.findings,
    )


def _is_clear(row: Row) -> bool:
    if row.error is None and row.ci_low is not None and row.ci_high is not None:
        return not row.ci_low <= 0 <= row.ci_high
    return row.resolved


def _reference_advice(study: Study, rows: list[ErrorEstimate], nominal: float) -> list[str]:
    """The coarsest reference step whose bias stays harmless, scaled from the trial run."""
    fine = study.reference_step
    known = [(r, r.error, r.reference_bias) for r in rows if r.resolved]
    if fine is None or not known or any(bias is None for *_, bias in known):
        return []
    orders = {
        (s.name, o.text): study.expected_order(study.reference_scheme or s, o)
        for s in study.schemes
        for o in study.observables
    }
    room = min(
        (_HARMLESS_BIAS * abs(error / bias)) ** (1 / orders[row.scheme, row.observable])
        if error and bias
        else math.inf
        for row, error, bias in known
    )
    multiples = [int(step / fine) for step in study.steps]
    common = math.gcd(*multiples)
    divisors = {
        d for k in range(1, math.isqrt(common) + 1) if common % k == 0 for d in (k, common // k)
    }
    factor = max((d for d in divisors if d <= room and 2 * d <= min(multiples)), default=1)
    if factor < 2:
        return []
    return [_coarser(study, fine * factor, nominal)]


def _coarser(study: Study, step: Fraction, nominal: float) -> str:
    """`nominal` is the study's own nominal cost."""
    cheaper = replace(study, reference=FineRun(study.reference_scheme, step))
    saving = nominal / seconds_per_path(lower(cheaper))
    typed = study.step_labels(step)
    return (
        f'A coarser reference is enough. With step = "{typed}", its bias stays near or below '
        f"{_HARMLESS_BIAS:.0%} of each error that the trial run resolves, at about 1/{saving:.1f} "
        "of the cost."
    )
