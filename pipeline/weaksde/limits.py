"""The sizes past which a job is refused at once, instead of running out of time or memory.

docs/limits.md lists them for users.
"""

from collections.abc import Callable

FILE_BYTES = 1_000_000
DIMENSION = 64  # state variables, and noises
SITES = 1_000_000
AXES = 3  # of a grid of sites
FORMULA_CHARACTERS = 5_000
ALL_FORMULA_CHARACTERS = 50_000  # in one job
DEFINITIONS_WRITTEN_OUT = 200_000  # symbols and operations, over all their uses
START_DRAWS = 256
NESTING = 30
NESTING_WRITTEN_OUT = 60  # of a named formula, with those that it uses
EXPONENT = 1_000  # of anything but a constant
DERIVATIVE_SIZE = 40_000  # symbols and operations, in all that one scheme needs
STEP_OPERATIONS = 20_000  # in one step of one scheme
TYPED_STEP_WORK = 1_000_000  # symbols and operations, in all formulas made on the way to one
STEP_ROWS = 512  # the state and the memory of a typed scheme
STEP_NESTING = 90  # of one value in a step, written out
CALL_NESTING = 120  # of a line of a typed step, with the local functions that it calls
LOOP_ROUNDS = 5_000  # of a loop in a typed step, times those of the loops around it
NAMES_UNDER_A_KEY = 16  # of a typed scheme, such as `memory`
STEP_LINES = 1_000  # if a typed step is given as a list
LIST_LENGTH = 32  # schemes, step sizes, and observables
TIMES = 1_000  # of a history
FUNCTIONALS = 64  # different integrals and running extremes
COLUMNS = 40_000  # schemes × step sizes × all that is averaged
STRONG_POWER = 16
EXPECTATIONS = 16  # in one observable
LAWS = 8
BINS = 10_000  # of one law
LAW_RANGE = 1e60
GROUP_CELLS = 100_000  # runs × all that is summed over groups of paths
STEPS_PER_PATH = 10**9
SAMPLES = 10**13
SEED = 2**128 - 1


class Budget:
    """Work is counted, and not timed, so that every machine gives the same answer."""

    def __init__(self, work: int, exhausted: Callable[[], Exception]) -> None:
        self._left, self._exhausted = work, exhausted

    def spend(self, work: int) -> None:
        self._left -= work
        if self._left < 0:
            raise self._exhausted()
