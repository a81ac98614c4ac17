"""The source of a run's steps, and of its probes."""

import re
from collections.abc import Sequence

from sympy import Symbol

from weaksde.kernel.body import Body, indented
from weaksde.model.step import OneStep
from weaksde.model.symbols import NEXT_TIME, TIME
from weaksde.program.program import Reading

_IMPORTS = {
    "math": "inf nan",
    "weaksde.kernel.abi": "OBSERVER STEPPER node_time use_own_helpers",
    "weaksde.kernel.lanes": "TILE WIDTH any_lane broadcast compiled floor load sqrt store where",
    "weaksde.kernel.one_sided": "mean_of_limits with_side",
    "weaksde.kernel.logic": "both choose either less less_equal",
    "weaksde.kernel.maths": "acos acosh asin asinh atan atan2 atanh cbrt cos cosh erf exp expm1 "
    "is_finite log log1p maximum minimum mod power quotient sign sin sinh tan tanh",
    "weaksde.kernel.newton": "iterate residual_size roundings_in scales_in trial_point",
    "weaksde.program.faults": "DOMAIN OVERFLOW UNSOLVED",
    "weaksde.program.newton_rules": "LATE_ITERATION MOST_ITERATIONS",
}


def stepper_source(rule: OneStep, increments: Sequence[Symbol]) -> str:
    """A rule's steps. Where its maps have shortcuts, the step as defined is a function of its
    own, for the paths to which they do not apply; that keeps the common case in registers."""
    offsets = [f"at_{name} = offsets[{i}]" for i, name in enumerate(increments)]
    noise = [f"{name} = load(noise, here + at_{name})" for name in increments]
    nodes = {TIME: "first + n", NEXT_TIME: "first + n + 1"}
    times = {time.name: node for time, node in nodes.items() if time in rule.free_symbols}
    body, functions = Body(rule.rows, rule.names, take_shortcuts=True), []
    lines = ["here = n * stride + i", *noise, *body.step(rule)]
    if body.shortcuts:
        full = Body(rule.rows, rule.names)
        parameters = ", ".join(["state, noise, offsets, scratch, here, i, h", *times])
        full_lines = [*full.loads, *noise, *full.step(rule), *full.stores]
        shared = [*offsets, *full.printer.of_step, *full.printer.of_time]
        functions = [
            "@compiled",
            f"def in_full({parameters}):",
            *indented(shared + full_lines),
            "\n",
        ]
        lines += [
            "",
            "# The maps above are the scheme's own wherever its terms are small",
            f"small = {body.all_terms_small()}",
            "if any_lane(~small):",
            f"    in_full({parameters})",
            *(
                f"    {y} = where(small, {y}, load(state, {k} * TILE + i))"
                for k, y in enumerate(body.new_state)
            ),
        ]
    loops = body.over_lanes(lines + body.stores)
    return _module(
        functions,
        "STEPPER",
        "state, noise, offsets, stride, scratch, first, steps, clock, length",
        [
            "h = broadcast(length)",
            *offsets,
            *body.printer.of_step,
            "for n in range(steps):",
            *(f"    {time} = node_time(clock, {node})" for time, node in times.items()),
            *indented([*body.printer.of_time, *loops]),
        ],
    )


def observer_source(
    rows: Sequence[Symbol], readings: Sequence[Reading], tallies: Sequence[Symbol] = ()
) -> str:
    """The probes of one run. A diverged path gets its marker, as `program.faults` defines it."""
    body, first = Body(rows), len(rows) + 1
    lines = [
        f"alive = {body.alive}",
        f"fault = load(state, {body.fault_row})",
        "death = where(fault == 0.0, OVERFLOW, fault)",
        *(f"{name} = load(state, {first + k} * TILE + i)" for k, name in enumerate(tallies)),
    ]
    for index, reading in enumerate(readings):
        masks = [f"({body.printer.mask(reading.undefined)})"] if reading.undefined != 0 else []
        if reading.expression.has(*tallies):
            masks.append(f"~(load(state, {first + len(tallies)} * TILE + i) == 0.0)")
        cause = f"where({' | '.join(masks)}, DOMAIN, OVERFLOW)" if masks else "OVERFLOW"
        lines += [
            "",
            *body.shared({Symbol("phi"): reading.expression}),
            f"phi = where(abs(phi) <= {reading.largest!r}, phi, {cause})",
            f"store(values, {index} * stride + i, where(alive, phi, death))",
        ]
    lines = [f"{TIME} = broadcast(time)", *body.printer.of_time, *body.over_lanes(lines)]
    return _module([], "OBSERVER", "state, values, stride, time", lines)


def _module(helpers: list[str], signature: str, parameters: str, lines: list[str]) -> str:
    function = "\n".join(
        [
            *helpers,
            f'@cfunc({signature}, cache=True, error_model="numpy", _nrt=False)',
            f"def entry({parameters}):",
            *indented(["use_own_helpers()", *lines]),
        ]
    )
    words = set(re.findall(r"\w+", function))
    imports = [
        f"from {module} import {', '.join(used)}"
        for module, names in _IMPORTS.items()
        if (used := [name for name in names.split() if name in words])
    ]
    return "\n".join(
        [
            '"""Generated by weaksde. y1, y2, ... are the state; each holds WIDTH paths."""',
            "",
            "from numba import cfunc",
            *imports,
            "\n",
            function,
            "",
        ]
    )
