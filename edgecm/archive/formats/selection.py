"""Tables that hold several sensors or turbines, told apart by a column."""

import re
from collections.abc import Collection, Sequence

from edgecm.archive.problems import some
from edgecm.archive.raw import Request
from edgecm.archive.topics import topic
from edgecm.common.errors import FileError, UnsettledError
from edgecm.model.channel import matches

KEY = re.compile(
    r"_?(sensor|ch|chan|channel|turbine|wtg|asset|machine|device|tag|point|position|location|direction|variable"
    r"|signal|axis|field|measurement|series|metric)[ _]?(id|name|no|nr)?|id|name",
    re.IGNORECASE,
)


class RowFilter:
    """Rows pass by --where. Without it, a column that says whose they are must always say the same.

    `words` are the places of the columns that hold text. One with no name counts if it precedes the samples.
    """

    def __init__(
        self,
        names: Sequence[str],
        words: Collection[int],
        first_sample: int,
        request: Request,
        *,
        are_recordings: bool = False,
    ) -> None:
        self._labels = [name or str(number) for number, name in enumerate(names, 1)]
        self._rules: dict[int, str] = {}
        for rule in request.settings.where:
            name, _, pattern = rule.partition("=")
            if name not in self._labels:
                raise FileError(
                    f"has the columns {some(self._labels, most=12)}, and none for --where {rule}."
                )
            self._rules[self._labels.index(name)] = pattern

        def is_key(at: int, name: str) -> bool:
            if at in words:
                return (
                    bool(KEY.fullmatch(name))
                    or (topic(name) == "unit" and not are_recordings)
                    or (not name and at < first_sample)
                )
            is_plain = are_recordings or re.search(r"(?i)(id|no|nr)$|^(turbine|wtg|asset)$", name)
            return bool(KEY.fullmatch(name) and is_plain)

        self._seen: dict[int, str | None] = {at: None for at, name in enumerate(names) if is_key(at, name)}
        self.places = sorted(self._rules.keys() | self._seen.keys())
        """The columns that `keeps` must be shown."""
        self.n_kept = 0

    def facts(self) -> dict[str, str]:
        """What a column of units says."""
        return {
            self._labels[at]: seen
            for at, seen in self._seen.items()
            if seen and topic(self._labels[at]) == "unit"
        }

    def keeps(self, values: Sequence[object], place: str) -> bool:
        cells = dict(zip(self.places, map(as_text, values), strict=True))
        if not all(matches(cells[at], [as_text(pattern)]) for at, pattern in self._rules.items()):
            return False
        for at, seen in self._seen.items():
            if seen is None:
                self._seen[at] = cells[at]
            elif (
                cells[at] != seen
                and at not in self._rules
                and not (self._labels[at] == "id" and seen.isdigit())
            ):
                label = self._labels[at]
                raise UnsettledError(
                    f"column {label} has both {seen!r:.40} and {cells[at]!r:.40}, so the table may "
                    f"mix several sensors. Choose with --where '{label}={seen:.40}', or take all with "
                    f"'{label}=*'.",
                    place,
                )
        self.n_kept += 1
        return True

    def check_any(self) -> None:
        if self._rules and not self.n_kept:
            raise FileError("has no row for --where.")


def as_text(value: object) -> str:
    """A whole number has no decimals."""
    return re.sub(r"^(-?\d+)[.,]0+$", r"\1", str(value))
