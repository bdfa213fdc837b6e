"""The few waveforms that a report needs of all that a channel has sent."""

from edgecm.dsp.waterfall import Waterfall
from edgecm.model.health import HEALTHS
from edgecm.model.message import Message
from edgecm.model.waveform import nearest_in_speed
from edgecm.wire.evidence import samples_in

_MOST_REFERENCES = 12


class KeptWaveforms:
    """Messages must be added in time order."""

    def __init__(self) -> None:
        self.waterfall = Waterfall()
        self._references: list[Message] = []
        self._worst: Message | None = None
        self._evidence: Message | None = None

    def add(self, message: Message) -> None:
        self.waterfall.add(message["time"], samples_in(message), message["rate_hz"])
        if message.get("purpose") == "reference":
            self._references = [*self._references[1 - _MOST_REFERENCES :], message]
        elif not self._worst or HEALTHS.index(message["health"]) >= HEALTHS.index(self._worst["health"]):
            self._worst = message
            self._evidence = message if message["kind"] == "evidence" else self._evidence

    @property
    def later(self) -> list[Message]:
        """The last at the worst health, and then the evidence that came with that health."""
        return [
            each for each in (self._worst, None if self._evidence is self._worst else self._evidence) if each
        ]

    def reference_for(self, message: Message | None) -> Message | None:
        """Of those from before it, the nearest in speed."""
        earlier = (each for each in self._references if not message or each["time"] < message["time"])
        return nearest_in_speed(
            ((each, each["rpm"]) for each in earlier), message["rpm"] if message else None
        )

    def messages(self) -> list[Message]:
        """Those from which `add` gives the same again."""
        references = map(self.reference_for, self.later or [None])  # type: ignore[list-item]
        by_time = {each["time"]: each for each in (*references, *self.later) if each}
        return [by_time[time] for time in sorted(by_time)]
