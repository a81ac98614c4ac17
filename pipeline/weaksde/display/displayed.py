"""Records that show themselves as tables."""

from weaksde.display.markup import as_html
from weaksde.display.parts import Part
from weaksde.display.text import as_text


class Displayed:
    """A record that prints as tables, and shows as tables in a notebook."""

    def _parts(self) -> list[Part]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return as_text(self._parts())

    def _repr_html_(self) -> str:
        return as_html(self._parts())
