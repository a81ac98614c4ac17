"""Read the tokens of each statement into a tree, and say how to spell what cannot be read."""

import re
from collections.abc import Callable, Iterable, Iterator

from sympy import Expr

from weaksde import limits
from weaksde.formula.grammar import Grammar
from weaksde.formula.sites import REDUCTIONS
from weaksde.formula.tokens import FormulaError, Token
from weaksde.model.typed.trees import (
    Apply,
    Assignment,
    Call,
    Function,
    Index,
    Loop,
    Name,
    Node,
    Product,
    Span,
    Statement,
    Sum,
    parts_of,
)

KEYWORDS = ("and", "or", "not", "for", "if")
OTHERS = "others"
_FORMS = "Write name = formula, or solve name = formula."
_LOOP = "write a loop as `for j = 1, ..., n`, then its lines, and then `end`."
_FUNCTION = (
    "write a function of several lines as `function A(u, v)`, then its lines, then `return` with "
    "its value, and then `end`."
)
_CHOICE = "a step has no branches. Write a choice as where(condition, then, otherwise)."
ON_SUBSCRIPTS = "write the terms of a sequence with square brackets, as in K[j-1]."
# How lines begin in other notations, and what to say. Only a line that cannot be read is tried.
_NEAR_MISSES = {
    r"(end|next|done|od)(_?(for|do|loop|function))?( \w+)?$|}$": (
        "close a loop or a function with `end`, on a line of its own."
    ),
    r"(for|foreach|do|loop|repeat)\b(?! *[=\[])": _LOOP,
    r"(while|until|break)\b(?! *=)": f"a loop has a constant count, so {_LOOP}",
    r"(function|def|func|fun|procedure|subroutine) +\w|\w+\([\w, ]*\) *(:|=? *{|= *begin)$": (
        _FUNCTION
    ),
    r".*\bsum\(.*\bfor +\w+ *=[^,]*(:|\.\.|\bto\b)": (
        "write a sum over whole numbers as sum(term for j = 1, ..., n)."
    ),
    r"\w+_\{": ON_SUBSCRIPTS,
    r"(if|else|elif|elseif)\b(?! *=)": _CHOICE,
}


class Text:
    """A text and its key in the job. It makes the errors that point at a place in it."""

    def __init__(self, key: str, text: str) -> None:
        self.key, self.text = key, text.replace("\r\n", "\n").replace("\r", "\n")

    def line_of(self, position: int) -> int:
        return self.text.count("\n", 0, position) + 1

    def error(self, message: str, position: int) -> FormulaError:
        start = self.text.rfind("\n", 0, position) + 1
        line = self.text[start:].partition("\n")[0]
        where = f"{self.key}, line {self.line_of(position)}"
        return FormulaError(f"{where}: {message}", line, position - start)

    def near_miss(self, position: int) -> FormulaError | None:
        """The right spelling, if the statement that begins there looks like a loop or a function
        of another notation."""
        code = re.split(r"[\n;#]", self.text[position:], maxsplit=1)[0].strip()
        found = (say for form, say in _NEAR_MISSES.items() if re.match(form, code, re.IGNORECASE))
        return next((self.error(message, position) for message in found), None)


def assigns(tokens: Iterable[Token]) -> bool:
    """Whether there is an = that no formula could have, as it could in `others = Y` and in the
    span of a sum."""
    words = ["", *(token.text for token in tokens)]
    triples = zip(words, words[1:], words[2:], strict=False)
    return any(sign == "=" and name != OTHERS and word != "for" for word, name, sign in triples)


class Parser(Grammar[Node]):
    """It reads the tokens of one statement. Only `for` is a reserved word at the start of one, so
    a step may have names such as `end` or `function`."""

    keywords: tuple[str, ...] = ("and", "or", "for", "if")

    def __init__(self, source: Text, tokens: list[Token]) -> None:
        super().__init__(tokens)
        self._source, self._first = source, tokens[0]
        self._words = [token.text for token in tokens[:-1]]

    def statement(self, following: Iterator["Parser"], level: int = 0) -> Statement:
        """A loop or a function takes its body from the `following` lines. `level` is the number
        of loops and functions around this line."""
        if self._is_end:
            raise self._error("there is no loop or function to end here. Remove this line.")
        if self._is_return:
            raise self._error(
                "`return` must be the last line of a function, and outside its loops. For the "
                "result of the step, write Y = ..."
            )
        if level > limits.NESTING:
            raise self._error(f"loops may be nested at most {limits.NESTING} deep. Use fewer.")
        if self._take("for"):
            return self._loop(following, level)
        if self._first.text == "function" and self._tokens[1].kind == "name":
            line: Statement = self._function(following)
        else:
            try:
                line = self._one_line()
            except FormulaError as error:
                raise self._source.near_miss(self._first.position) or error from None
        if level and isinstance(line, Function):
            raise self._error(
                f"define {line.name.text} outside any loop or function, and give it what it needs "
                "as arguments. If the one above is complete, add its `end`. For a term of a "
                f"sequence, write {line.name.text}[j] = ...",
                self._first,
            )
        return line

    @property
    def _is_end(self) -> bool:
        return self._words in (["end"], ["end", "for"], ["end", "function"])

    @property
    def _is_return(self) -> bool:
        return self._first.text == "return" and not assigns(self._tokens)

    def _loop(self, following: Iterator["Parser"], level: int) -> Loop:
        self.keywords += ("do",)
        try:
            span = self._span(self._new_name())
        except FormulaError:
            raise self._error(_LOOP, self._first) from None
        self._take("do")
        if self._next.kind != "end":
            raise self._error(_LOOP)
        body = []
        while not (line := self._line_inside(following)).ends(self._first):
            body.append(line.statement(following, level + 1))
        if not body:
            raise self._error("this loop has no lines. Put them before its `end`.", self._first)
        return Loop(span, tuple(body))

    def _span(self, index: Token) -> Span:
        advice = f"write the values of {index.text} as in {index.text} = 1, ..., n."
        if not self._take("="):
            raise self._error(advice)
        shown: list[Node] = []
        while not (shown and self._take("...")):
            shown.append(self._nested(self._sum))
            if len(shown) > 2 or not self._take(","):
                raise self._error(advice)
        if not self._take(","):
            raise self._error(advice)
        return Span(index, (*shown, self._nested(self._sum)))

    def _function(self, following: Iterator["Parser"]) -> Function:
        self._take("function")
        name = self._new_name()
        opening = self._take("(")
        if opening and self._next.text == ")":
            raise self._error(f"a function needs an argument, as in {name.text}(u).")
        parameters = self._new_names(opening) if opening else ()
        if not parameters or self._next.kind != "end":
            raise self._error(_FUNCTION)
        body = []
        while not (line := self._line_inside(following))._is_return:
            if line.ends(self._first):
                raise line._error(f"{name.text} has no value. Before this line, add return ...")
            body.append(line.statement(following, 1))
        result = line._result()
        if not (last := self._line_inside(following)).ends(self._first):
            raise last._error(f"`return` is the last line of {name.text}. Add `end` after it.")
        return Function(name, parameters, result, tuple(body), is_block=True)

    def _result(self) -> Node:
        self._take("return")
        try:
            return self.formula()
        except FormulaError:
            if self._next.text == "," and self._depth == 0:
                raise self._error("to return several values, write return [a, b].") from None
            raise

    def _line_inside(self, following: Iterator["Parser"]) -> "Parser":
        if line := next(following, None):
            return line
        raise self._error(
            f"this `{self._first.text}` has no `end`. Add that after its last line.", self._first
        )

    def ends(self, opening: Token) -> bool:
        """Whether this line is the `end` of the loop or the function that began there."""
        if self._is_end and self._words[1:] not in ([], [opening.text]):
            line = self._source.line_of(opening.position)
            raise self._error(f"the `{opening.text}` of line {line} is still open. End it first.")
        return self._is_end

    def _one_line(self) -> Assignment | Function:
        if "=" not in self._words:
            raise self._error(f"this line has no =. {_FORMS}")
        is_implicit = self._tokens[1].text != "=" and bool(self._take("solve"))
        indices: tuple[Node, ...] = ()
        if opening := self._take("["):
            targets = self._new_names(opening)
        else:
            targets = (self._new_name(),)
            if not is_implicit and (opening := self._take("(")):
                if any(word in self._words[: self._words.index("=")] for word in "+-0123456789"):
                    raise self._error(
                        "the arguments of a function are names. For the terms of a sequence, use "
                        f"square brackets, as in {self._first.text}[j+1] = ...",
                        opening,
                    )
                return Function(targets[0], self._new_names(opening), self._right_side())
            if opening := self._take("["):
                indices = tuple(self._listed())
                self._close(opening)
        return Assignment(targets, indices, self._right_side(), is_implicit)

    def _right_side(self) -> Node:
        if not self._take("="):
            advice = "To assign several at once, write [a, b] = [..., ...]."
            raise self._error(
                f"an = is expected here. {advice if self._next.text == ',' else _FORMS}"
            )
        return self.formula()

    def _new_name(self) -> Token:
        token = self._next
        if token.kind != "name" or token.text in KEYWORDS:
            raise self._error("a name is expected here.")
        self._index += 1
        return token

    def _new_names(self, opening: Token | None) -> tuple[Token, ...]:
        names = [self._new_name()]
        while self._take(","):
            names.append(name := self._new_name())
            if any(other.text == name.text for other in names[:-1]):
                raise self._error(f"{name.text} is listed twice. Rename one.", name)
        if opening and opening.text == self._next.text == "[":
            raise self._error(
                "a list on the left takes only names without indices. Use new names, as in "
                f"[a, b] = ..., and then write {names[-1].text}[...] = a on a line of its own."
            )
        if opening:
            self._close(opening)
        return tuple(names)

    def _either(self) -> Node:
        value = super()._either()
        if self._next.text in ("for", "if") and self._depth == 0:
            raise self._misplaced_keyword()
        return value

    def _close(self, opening: Token) -> None:
        if self._next.text in ("for", "if"):
            raise self._misplaced_keyword()
        super()._close(opening)

    def _misplaced_keyword(self) -> FormulaError:
        return self._error(
            "write a choice as where(condition, then, otherwise), a sum over the noises as "
            "sum(term for r), and a stage for each noise as name[r] = formula. A loop begins with "
            "a line of its own, such as `for j = 1, ..., n`."
        )

    def _operand(self) -> Node:
        if self._next.text == "...":
            raise self._error("dots stand only in the values of an index, as in for j = 1, ..., n.")
        if opening := self._take("["):
            value: Node = Call(opening, tuple(self._listed()))
            self._close(opening)
        else:
            value = super()._operand()
        if opening := self._take("["):
            value = Index(opening, value, tuple(self._listed()))
            self._close(opening)
        if self._next.text == "[":
            raise self._error("write all the indices in one pair of brackets, as in M[i, r].")
        return value

    def _named(self, name: Token) -> Node:
        if not (opening := self._take("(", "{")):
            return Name(name)
        arguments, others = self._listed(), None
        last = arguments[-1]
        if (
            len(arguments) > 1
            and last.token.text == OTHERS
            and isinstance(last, Name)
            and self._take("=")
        ):
            arguments, others = arguments[:-1], self._nested(self._either)
        value: Node = Call(name, tuple(arguments), others)
        if name.text in ("sum", *REDUCTIONS) and len(parts_of(value)) == 1 and self._take("for"):
            indices = self._new_names(None)
            has_span = self._next.text in ("=", "in") and len(indices) == 1
            if has_span and name.text != "sum":
                raise self._error(
                    f"{name.text} is over all the sites. To leave some out, use `if`."
                )
            span = self._span(indices[0]) if has_span else None
            condition = self._nested(self._either) if self._take("if") else None
            if name.text == "sum" and self._next.text in ("=", "for", *([","] if span else [])):
                raise self._error(
                    "a sum has one `for`, and only one index can be given values. Nest the sums, "
                    "as in sum(sum(term for k = 1, ..., m) for j = 1, ..., n)."
                )
            value = Sum(name, arguments[0], indices, condition, span)
        elif name.text in ("prod", "product") and self._next.text == "for":
            raise self._error(
                "a product needs a loop. Write P = 1; for j = 1, ..., n; P = P*term; end.", name
            )
        self._close(opening)
        return value

    def _apply(self, token: Token, function: Callable[..., Expr], *arguments: Node) -> Node:
        return Apply(token, function, arguments)

    def _multiply(self, start: Token, operators: list[Token], factors: list[Node]) -> Node:
        return Product(start, tuple(operators), tuple(factors))

    def _between_bars(self, bar: Token, value: Node) -> Node:
        return Call(bar, (value,))

    def _error(self, message: str, token: Token | None = None) -> FormulaError:
        return self._source.error(message, (token or self._next).position)
