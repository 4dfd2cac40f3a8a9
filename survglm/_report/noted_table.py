"""A data frame that prints notes below its rows."""

import html

from survglm._base import Table

_WHOLE_UP_TO = 60


class NotedTable(Table):
    """The notes are ``attrs["notes"]``, unless a subclass works them out."""

    @property
    def _constructor(self) -> type["NotedTable"]:
        return type(self)

    def _notes(self) -> list[str]:
        return list(self.attrs.get("notes", [])) if "estimate" in self.columns else []

    def _text(self) -> str:
        notes = self._notes()
        if not notes:
            return super()._text()
        # pandas would hide the middle columns, and the estimate is among them.
        return "\n".join([self._shown().to_string(max_rows=_WHOLE_UP_TO), "", *notes])

    def _repr_html_(self) -> str | None:
        table = super()._repr_html_()
        return table and table + "".join(f"<p>{html.escape(n)}</p>" for n in self._notes())
