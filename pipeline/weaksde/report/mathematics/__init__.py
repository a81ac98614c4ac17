"""A job's formulas, set as a paper would print them, in LaTeX and in MathML."""
