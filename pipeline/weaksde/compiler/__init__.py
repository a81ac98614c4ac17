"""Turns numerical Python functions into vector machine code, through llvmlite.

A function is run once, on values that write LLVM instructions instead of computing. Whatever is an
ordinary Python object during that run is a constant of the machine code.
"""

from weaksde.errors import starting

with starting("llvmlite"):
    import llvmlite.binding  # noqa: F401
