"""Compare the digests, sums, orders from `theory`, results of `solve` and refusals of two commits.

The exit status is 1 if any of them differs in a single bit. Warnings may differ.
"""

import argparse
import sys
import tempfile
import textwrap
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from benchmarks.compare import differences
from benchmarks.compare.cases import all_cases
from benchmarks.compare.sides import Side

_SECONDS, _SLOW_SECONDS = 60, 3600  # for one case: an old commit may never finish one


def compare(sides, cases, seconds=_SECONDS):
    """Print how the two sides differ, and return the names of the cases whose results do."""
    with ThreadPoolExecutor() as pool:
        old, new = pool.map(lambda side: side.measure(cases, seconds), sides)
    _show("Other wording, and additions", differences.in_wording, old, new)
    differing = _show("Other results", differences.in_results, old, new)
    for side, results in zip(sides, (old, new), strict=True):
        values = sum(len(found.get("values", ())) for found in results.values())
        refusals = sum("refusal" in found for found in results.values())
        spent = sum(found["seconds"] for found in results.values())
        print(f"{side.name}: {values:,} values and {refusals} refusals, in {spent:.0f} CPU-seconds")
    print(f"The results of {len(differing)} of {len(cases)} cases differ.")
    return differing


def _show(title, differences_in, old, new):
    found = {name: lines for name in old if (lines := differences_in(old[name], new[name]))}
    if found:
        print(f"== {title}")
    for name, lines in found.items():
        print(name, textwrap.indent("\n".join(lines), "  "), "", sep="\n")
    return list(found)


def main(arguments=None):
    parser = argparse.ArgumentParser("python -m benchmarks.compare", description=__doc__)
    parser.add_argument("old", help="a commit, from release 0.2.0 on")
    parser.add_argument("new", nargs="?", help="another commit; by default, the working tree")
    parser.add_argument("--only", metavar="WORD", nargs="+", help="the cases whose names hold one")
    parser.add_argument("--slow", action="store_true", help="add the solves that take seconds")
    parser.add_argument("--full", action="store_true", help="all cases, with no job shortened")
    parser.add_argument("--keep", metavar="FOLDER", type=Path, help="reuse each commit's results")
    options = parser.parse_args(arguments)
    every, words = all_cases(options.slow, options.full), options.only or [""]
    cases = {name: case for name, case in every.items() if any(word in name for word in words)}
    if not cases:
        parser.error('no case has such a name. Names are like "solve shipped/quickstart".')
    with tempfile.TemporaryDirectory() as folder:
        try:
            sides = [
                Side(getattr(options, side), Path(folder, side), options.keep)
                for side in ("old", "new")
            ]
        except LookupError as error:
            parser.error(str(error))
        seconds = _SLOW_SECONDS if options.slow or options.full else _SECONDS
        return 1 if compare(sides, cases, seconds) else 0


if __name__ == "__main__":
    sys.exit(main())
