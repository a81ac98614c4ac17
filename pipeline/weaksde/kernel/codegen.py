"""The source of a run's steps, and of its probes."""

import re
from collections.abc import Sequence

from sympy import Symbol

from weaksde.compiler.lanes import WIDTH
from weaksde.compiler.machine import register_lanes
from weaksde.formula.calculus import computed_size
from weaksde.formula.operations import OPERATIONS
from weaksde.kernel.body import Body, indented
from weaksde.kernel.stages import FullStep, UsualStep
from weaksde.model.implicit import ImplicitStage
from weaksde.model.one_step import OneStep
from weaksde.model.symbols import NEXT_TIME, STEP, TIME
from weaksde.program.program import Reading

_SHORT_STEP = 150  # symbols and operations
# The code of these is written at each call. LLVM's time grows faster than the number of such calls,
# so a step with very many shares one copy of each.
_INLINED = ("sin", "cos", "exp", "expm1", "log", "log1p", "sinh", "cosh", "erf")
_MOST_INLINED = 128
# What generated code may call, besides the functions in the table of operations.
_IMPORTS = {
    "math": "inf nan prod",
    "weaksde.compiler.functions": "compiled entry",
    "weaksde.compiler.lanes": "WIDTH any_lane broadcast in_all_lanes load mask_of sqrt store",
    "weaksde.compiler.memory": "constant pointer_to",
    "weaksde.compiler.values": "where",
    "weaksde.kernel.abi": (
        "CLOCKED_OBSERVER CLOCKED_STEPPER OBSERVER PASSES STEPPER first_marked in_parts node_time"
    ),
    "weaksde.kernel.maths": "is_finite limit_from_sides",
    "weaksde.kernel.newton": "solve_in_full",
    "weaksde.kernel.plain_newton": "solve_plainly",
    "weaksde.kernel.powers": "power powers",
    "weaksde.program.faults": "DOMAIN OVERFLOW UNSOLVED",
    "weaksde.program.partition": "TILE",
}


def stepper_source(rule: OneStep, increments: Sequence[Symbol]) -> str:
    """The module that takes a rule's steps. If it has shortcuts, the step as defined is a function
    of its own, for the paths to which they do not apply. That keeps the usual case in registers."""
    of_call = [
        "h = broadcast(length)",
        *(f"at_{w} = offsets[{i}]" for i, w in enumerate(increments)),
    ]
    noise = [f"{name} = load(noise, n * stride + i + at_{name})" for name in increments]
    nodes = {TIME: "first + n", NEXT_TIME: "first + n + 1"}
    times = [f"{t} = node_time(clock, {at})" for t, at in nodes.items() if t in rule.free_symbols]
    full, functions = FullStep(rule), []
    body = UsualStep(rule) if UsualStep.exists_for(rule) else full
    lines = [*noise, *body.lines()]
    if isinstance(body, UsualStep):
        parameters = "n, state, noise, offsets, stride, scratch, first, clock, length"
        full_lines = [*full.loads, *noise, *full.lines(), *full.stores]
        shared = [*of_call, *times, *full.printer.of_step, *full.printer.of_time]
        functions = [
            "@compiled",
            f"def in_full(i, {parameters}):",
            *indented(shared + full_lines),
            "\n",
        ]
        lines += _for_unusual_paths(body, body.is_right(), parameters)
    width = _width_for(rule, body)
    loops = body.over_lanes(lines + body.stores, width)
    return module_source(
        functions,
        f"*STEPPER, width={width}",
        "state, noise, offsets, stride, scratch, first, steps, clock, length",
        [
            *of_call,
            *body.printer.of_step,
            "for n in range(steps):",
            *indented([*times, *body.printer.of_time, *loops]),
        ],
    )


def clocked_stepper_source(rule: OneStep, increments: Sequence[Symbol]) -> str:
    """The same for one step of the marked paths, each of which has its own time and length."""
    parameters = "state, noise, offsets, scratch, marks, lengths, starts, ends"
    rows = {STEP: "lengths", TIME: "starts", NEXT_TIME: "ends"}
    inputs = [
        "alive = alive & marked",
        *(f"{name} = load({row}, i)" for name, row in rows.items()),
        *(f"{name} = load(noise, offsets[{k}] + i)" for k, name in enumerate(increments)),
    ]

    def of_lanes(body: FullStep) -> list[str]:
        lines = body.lines()
        if isinstance(body, UsualStep):
            lines += _for_unusual_paths(body, f"({body.is_right()}) | ~marked", parameters)
        pairs = zip(body.new_state, rule.rows, strict=True)
        lines += [f"{new} = where(marked, {new}, {old})" for new, old in pairs]
        shared = [*body.printer.of_step, *body.printer.of_time]
        return [*body.loads, *inputs, *shared, *lines, *body.stores]

    body, functions = FullStep(rule), []
    if UsualStep.exists_for(rule):
        in_full, body = indented(["marked = mask_of(marks >> i)", *of_lanes(body)]), UsualStep(rule)
        functions = ["@compiled", f"def in_full(i, {parameters}):", *in_full, "\n"]
    # Newton's method defines functions, which compiled code may not do under a `while`.
    turn = ["if not left:", "    break", "i, marked, left = first_marked(left)", *of_lanes(body)]
    loop = ["left = marks", "for _ in range(TILE // WIDTH):", *indented(turn)]
    return module_source(functions, "*CLOCKED_STEPPER", parameters, loop)


def _for_unusual_paths(body: UsualStep, usual: str, parameters: str) -> list[str]:
    return [
        "",
        "# The lines above are the scheme's own step for the usual paths",
        f"usual = {usual}",
        "if any_lane(~usual):",
        f"    in_parts(in_full, ~usual, i, ({parameters}))",
        *(
            f"    {y} = where(usual, {y}, load(state, {k} * TILE + i))"
            for k, y in enumerate(body.new_state)
        ),
    ]


def _width_for(rule: OneStep, body: FullStep) -> int:
    """How many paths a vector holds. A short step mostly waits for its own results, so it takes
    four registers of paths at once. A long one would run out of registers."""
    if rule.stages_of(ImplicitStage):
        can_be_wide = isinstance(body, UsualStep)  # `kernel.newton` takes WIDTH paths
    else:
        can_be_wide = not isinstance(body, UsualStep)  # which keeps every term until its check
    is_short = len(rule.rows) <= 2 and computed_size(rule.expressions) <= _SHORT_STEP
    return 4 * register_lanes() if can_be_wide and is_short else WIDTH


def observer_source(
    rows: Sequence[Symbol],
    readings: Sequence[Reading],
    tallies: Sequence[Symbol] = (),
    has_clocks: bool = False,
) -> str:
    """The module that reads a run's probes. A diverged path gets its marker of `program.faults`."""
    body, first = Body(rows), len(rows) + 1
    lines = [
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
    if has_clocks:
        lines = body.over_lanes([f"{TIME} = load(times, i)", *body.printer.of_time, *lines], WIDTH)
        return module_source([], "*CLOCKED_OBSERVER", "state, values, stride, times", lines)
    lines = [f"{TIME} = broadcast(time)", *body.printer.of_time, *body.over_lanes(lines, WIDTH)]
    return module_source([], "*OBSERVER", "state, values, stride, time", lines)


def module_source(helpers: list[str], signature: str, parameters: str, lines: list[str]) -> str:
    """The module of some functions and an entry `main`, with the imports that they need."""
    function = "\n".join(
        [
            *helpers,
            f"@entry({signature})",
            f"def main({parameters}):",
            *indented(lines),
        ]
    )
    calls = re.findall(rf"\b({'|'.join(_INLINED)})\(", function)
    if len(calls) > _MOST_INLINED:
        shared = [f"{name} = compiled({name})\n" for name in sorted(set(calls))]
        function = "".join([*shared, "\n\n", function])
    return "\n".join(
        [
            '"""Generated by weaksde. y1, y2, ... are the state; each holds several paths."""',
            "",
            *_imports(set(re.findall(r"\w+", function))),
            "\n",
            function,
            "",
        ]
    )


def _imports(words: set[str]) -> list[str]:
    modules = {module: names.split() for module, names in _IMPORTS.items()}
    for row in OPERATIONS.values():
        module, _, name = (row.lanes or "").rpartition(".")
        if module:
            modules.setdefault(f"weaksde.{module}", []).append(name)
    return [
        f"from {module} import {', '.join(used)}"
        for module, names in sorted(modules.items())
        if (used := sorted(words.intersection(names)))
    ]
