"""One measured figure of the table."""

from typing import NamedTuple

AUC = "{:.2f}"


class Row(NamedTuple):
    key: str
    case: str
    value: float
    # The log-mel reference's, where it has one.
    reference: float | None = None
    form: str = "{:.1%}"

    def line(self) -> str:
        cells = ["" if value is None else self.form.format(value).replace("%", " %")
                 for value in (self.value, self.reference)]
        return f"| {self.case} | {cells[0]} | {cells[1]} |"
