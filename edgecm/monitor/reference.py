"""What a channel has come to take as healthy since commissioning: drift, new states and acceptances."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from edgecm.common.errors import InputError
from edgecm.model.indicators import DISTANCE, Indicator
from edgecm.model.limits import Limits, OperatingState, Reference
from edgecm.monitor import drift
from edgecm.monitor.deviations import Comparator, Deviation, length_allowance_db
from edgecm.monitor.measured import Measured
from edgecm.monitor.new_states import MOST_LEARNED, Candidates, Row, state_of
from edgecm.monitor.settings import MonitorSettings

_ROW_EVERY = 1 / 3 - 1e-9  # of the time that a warning takes: each recording, or 40 s of a stream
_RECENT_ROWS = 12
_FOLLOW_EVERY_S = 60  # a step for each block of a stream would be tiny, and only cost time
# A block this far outside the known states, in radii, goes towards a new one even if it can be judged.
_WORTH_LEARNING = 0.3
# After a change, the distance has settled when this many times its memory has passed.
_SETTLING = 3


class HealthyReference:
    def __init__(self, limits: Limits, indicators: Iterable[Indicator], settings: MonitorSettings) -> None:
        self._indicators, self._settings = list(indicators), settings
        self.comparator = Comparator(limits, self._indicators)
        self.reference = Reference()
        self.n_settling = 0
        """Blocks for which the distance is still on its way to an accepted level, and is not judged."""
        self._candidates = Candidates()
        self._recent: list[Row] = []
        self._time: float | None = None
        self._since_row = 1.0

    def compare(self, values: Mapping[str, float | None], block: Measured) -> list[Deviation]:
        found = self.comparator.compare(
            values, block.point, len(block.samples), self._settings.tolerance, self.reference
        )
        if not self.n_settling:
            return found
        for each in found:
            if each.indicator == DISTANCE:
                self.n_settling -= 1
                level_db = self.reference.drift_db.get(DISTANCE.name, 0) + each.change_db / 3
                self.reference = drift.accepting(self.reference, {DISTANCE: [level_db]})
        return [each for each in found if each.indicator != DISTANCE]

    def follow(self, block: Measured, deviations: Sequence[Deviation], *, is_healthy: bool) -> None:
        """Time that passes while the channel is not healthy moves nothing, then or later."""
        time, before = block.reading.time, self._time
        if is_healthy and before is not None and 0 <= time - before < _FOLLOW_EVERY_S:
            return
        self._time = time
        if is_healthy and before is not None and time > before and self._settings.drift_corridor:
            self.reference = drift.drifted(self.reference, deviations, time - before, self._settings)

    def row_if_due(self, block: Measured, values: Mapping[str, float | None], score: float) -> Row | None:
        """Remember some blocks, for `accept` and for new states."""
        self._since_row += block.step
        if self._since_row < _ROW_EVERY:
            return None
        self._since_row, drift_db = 0, self.reference.drift_db
        allowance_db = length_allowance_db(len(block.samples), self.comparator.limits.block_samples)
        levels = {
            each.name: each.to_db(value) - drift_db.get(each.name, 0) - allowance_db * each.grows_with_block
            for each in self.comparator.indicators
            if (value := values.get(each.name)) is not None
        }
        row = {"time": block.reading.time, "point": block.point, "levels": levels, "score": score}
        self._recent = [*self._recent[1 - _RECENT_ROWS :], row]
        return row

    def wants(self, block: Measured) -> bool:
        """Whether such a block goes towards a new state."""
        expected = self.comparator.expected(block.point)
        has_room = self._settings.learn_states and len(self.comparator.learned) < MOST_LEARNED
        return has_room and expected.outside > _WORTH_LEARNING and not expected.missing

    def propose(self, row: Row) -> None:
        self._candidates.add(row)

    def confirm(self, step: float) -> bool:
        """See `Candidates.confirm`. True if a state has been learned."""
        if states := self._candidates.confirm(step, self.comparator):
            self._learn([*self.comparator.learned, *states])
        return bool(states)

    def distrust(self) -> None:
        """The blocks that wait to become a state may show the fault."""
        if self._candidates.rows:
            self._candidates = Candidates()

    def check_accept(self) -> None:
        if not self._recent:
            raise InputError("no new block has been compared with the limits, so there is nothing to accept")

    def accept(self) -> float:
        """Take the latest blocks as healthy, and return the last one's time."""
        self.check_accept()
        # If the change is new, the blocks before it must not count.
        is_changed = [row["score"] >= 0.7 for row in self._recent]
        rows = self._recent[is_changed.index(True) :] if is_changed[-1] else self._recent[-3:]
        offsets: dict[Indicator, list[float]] = {}
        new = []
        for row in rows:
            expected = self.comparator.expected(row["point"])
            if expected.is_new_state:
                new += [] if expected.missing else [row]
                continue
            for each in self.comparator.indicators:
                if each.name in row["levels"] and each.name in expected.numbers:
                    level_db = row["levels"][each.name] + self.reference.drift_db.get(each.name, 0)
                    offsets.setdefault(each, []).append(level_db - expected.numbers[each.name][0])
        if new and not offsets:
            self._learn([*self.comparator.learned, state_of(new, self.comparator)][-MOST_LEARNED:])
        self.reference = drift.accepting(self.reference, offsets)
        self.n_settling = int(np.ceil(_SETTLING / self._settings.anchor)) * (DISTANCE in offsets)
        self._recent, self._candidates = [], Candidates()
        return float(rows[-1]["time"])

    def renew(self, limits: Limits, recalibrated: Iterable[str]) -> None:
        """New limits have the drift so far in them, for those indicators that were calibrated again."""
        gone = set(recalibrated)
        kept = {
            key: {name: db for name, db in each.items() if name not in gone} for key, each in self.reference
        }
        learned = self.comparator.learned if limits.axes == self.comparator.limits.axes else ()
        self.comparator = Comparator(
            limits, self._indicators, tuple(state.without(gone) for state in learned)
        )
        self.reference = Reference(**kept)
        self._recent, self._candidates = [], Candidates()

    def _learn(self, states: Sequence[OperatingState]) -> None:
        self.comparator = Comparator(self.comparator.limits, self._indicators, tuple(states))

    def state(self) -> dict[str, Any]:
        return {
            "reference": {
                **self.reference.model_dump(),
                "time": self._time,
                "n_settling": self.n_settling,
                "since_row": self._since_row,
                "recent": list(self._recent),
            },
            "learned_states": [state.model_dump() for state in self.comparator.learned],
            "candidates": self._candidates.state(),
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        saved, indicators = state["reference"], self.comparator.indicators
        reference = Reference.model_validate(saved)
        self.reference = drift.within_corridor(
            reference,
            [each for each in indicators if each.name in reference.drift_db],
            self._settings.drift_corridor,
        )
        self._time, self.n_settling = saved["time"], int(saved["n_settling"])
        self._since_row, self._recent = float(saved["since_row"]), list(saved["recent"])
        self._learn([OperatingState.model_validate(each) for each in state["learned_states"]])
        self._candidates = Candidates(state["candidates"])
