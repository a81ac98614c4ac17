"""The symbols that expressions are made of.

Users' names never become symbols: the state is always y1, y2, ..., and parameters are replaced by
their values. So no name in a job can clash with one in generated code.
"""

import re

from sympy import Expr, Symbol, erf

from weaksde.formula.arithmetic import rational

TIME = Symbol("t", real=True)
STEP = Symbol("h", positive=True)
# The next node. Rounded, t + h could pass T or land on the wrong side of a switch in a formula.
NEXT_TIME = Symbol("t_next", real=True)
SAME_FOR_ALL_PATHS = frozenset({TIME, STEP, NEXT_TIME})
# A sum over time this small beside its terms is zero, so that sqrt(1 - t/T) has a value at T.
CANCELLED = 4e-16

# What a map knows besides the step.
Z = Symbol("z", real=True)
NORM_Z = Symbol("norm_z", nonnegative=True)
NORM_F = Symbol("norm_f", nonnegative=True)
NORM_G = Symbol("norm_g", nonnegative=True)


def is_reserved(name: str) -> bool:
    """Whether a symbol with a fixed meaning has that name."""
    return bool(re.fullmatch(r"t|h|t_next|distance|z|norm_[zfg]|(y|dW|B|X|[ANUVX]\d+_)\d+", name))


def is_sum_over_time(value: Expr) -> bool:
    return bool(
        value.is_Add and value.free_symbols <= SAME_FOR_ALL_PATHS and value.has(TIME, NEXT_TIME)
    )


def state_symbols(dimension: int) -> tuple[Symbol, ...]:
    return tuple(Symbol(f"y{i + 1}", real=True) for i in range(dimension))


def brownian(r: int) -> Symbol:
    """ΔW_r over one step; r counts from zero."""
    return Symbol(f"dW{r + 1}", real=True)


def bridge(r: int) -> Symbol:
    """B_r = ΔZ_r − h ΔW_r / 2. It is normal with variance h³/12, and independent of ΔW_r."""
    return Symbol(f"B{r + 1}", real=True)


def area(s: int, r: int) -> Symbol:
    """A_{s,r} = I_{s,r} − ΔW_s ΔW_r / 2, for s < r."""
    return Symbol(f"A{s + 1}_{r + 1}", real=True)


def extra_increment(k: int, r: int) -> Symbol:
    """The increment of a Brownian motion that is not the SDE's. Divided by √h, it is entry r of a
    typed scheme's normal number k."""
    return Symbol(f"N{k + 1}_{r + 1}", real=True)


def uniform(k: int, r: int) -> Symbol:
    """Entry r of a typed scheme's uniform number k. The first stage of the step computes it."""
    return Symbol(f"U{k + 1}_{r + 1}", positive=True)


def increment_behind(uniform: Symbol) -> Symbol:
    """Another extra increment, whose quantile is this uniform number."""
    return Symbol(f"V{uniform.name[1:]}", real=True)


def is_extra_increment(symbol: Symbol) -> bool:
    """Whether it comes from `extra_increment` or `increment_behind`."""
    return bool(re.fullmatch(r"[NV]\d+_\d+", symbol.name))


def is_uniform(symbol: Symbol) -> bool:
    return bool(re.fullmatch(r"U\d+_\d+", symbol.name))


def is_brownian(symbol: Symbol) -> bool:
    return bool(re.fullmatch(r"dW\d+", symbol.name))


def is_bridge(symbol: Symbol) -> bool:
    return bool(re.fullmatch(r"B\d+", symbol.name))


def is_area(symbol: Symbol) -> bool:
    return bool(re.fullmatch(r"A\d+_\d+", symbol.name))


def is_increment(symbol: Symbol) -> bool:
    """Whether it is one of a step's random numbers."""
    return bool(re.fullmatch(r"(dW|B|[ANUV]\d+_)\d+", symbol.name))


def start_draw(k: int) -> Symbol:
    """A standard normal of a random start. It is drawn once, and all runs of a path share it."""
    return Symbol(f"X{k + 1}", real=True)


def started(i: int) -> Symbol:
    """The random start of variable i."""
    return Symbol(f"X0_{i + 1}", real=True)


def motion(r: int) -> Symbol:
    """W_r(t) − W_r(t0), in an exact solution."""
    return Symbol(f"W{r + 1}", real=True)


def first_value(i: int) -> Symbol:
    """The start of variable i, in an exact solution."""
    return Symbol(f"first{i + 1}", real=True)


def functional_value(k: int) -> Symbol:
    """The integral or the running maximum that has number k in its job."""
    return Symbol(f"Q{k + 1}", real=True)


def as_uniform(normal: Expr) -> Expr:
    """Φ, which makes a standard normal uniform on (0, 1)."""
    return (1 + erf(normal * rational(0.5**0.5))) / 2
