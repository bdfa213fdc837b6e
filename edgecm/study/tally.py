"""One channel's verdict from all its stretches."""

from collections import Counter
from typing import Any

from edgecm.common.terminal import counted
from edgecm.diagnosis.decision import Verdict
from edgecm.study.stretches import Look

COLUMNS = ("path", "verdict", "part", "asset", "channel", "time", "start_s", "rpm", "frequency_hz", "reason")

# Among thousands of stretches, a stray verdict is to be expected.
_IN_A_ROW, _LEAST_SHARE = 3, 0.25


class Tally:
    def __init__(self, asset: str, channel: str) -> None:
        self.asset, self.channel = asset, channel
        self.counts: Counter[Verdict] = Counter()
        self.n_examined = 0
        self._clearest: dict[Verdict, Look] = {}
        self._onsets: dict[Verdict, Look] = {}
        self._run: list[Look] = []

    def add(self, look: Look) -> None:
        verdict = look.diagnosis.verdict
        self.counts[verdict] += 1
        self._clearest[verdict] = max(self._clearest.get(verdict, look), look, key=_clarity)
        if look.diagnosis.findings:
            self.n_examined += 1
            self._run = [each for each in self._run[1 - _IN_A_ROW :] if each.diagnosis.verdict == verdict]
            self._run.append(look)
            if len(self._run) == _IN_A_ROW:
                self._onsets.setdefault(verdict, self._run[0])

    @property
    def verdict(self) -> Verdict:
        for verdict, count in self.counts.most_common():
            if verdict != "none" and (verdict in self._onsets or count >= _LEAST_SHARE * self.n_examined):
                return verdict
        return "none"

    @property
    def counts_text(self) -> str:
        if not self.n_examined:
            return "not examined"
        return ", ".join(f"{count} {verdict}" for verdict, count in self.counts.most_common())

    @property
    def look(self) -> Look:
        """The one that shows the verdict best."""
        return self._clearest.get(self.verdict) or next(iter(self._clearest.values()))

    @property
    def onset(self) -> Look | None:
        """The first of three in a row."""
        return None if self.verdict == "none" else self._onsets.get(self.verdict)

    @property
    def precedence(self) -> tuple[bool, float, float]:
        """The sensor nearest to a fault shows it most often, and then most clearly."""
        is_faulty = self.verdict != "none"
        return is_faulty, is_faulty * self.counts[self.verdict] / self.counts.total(), _clarity(self.look)

    def as_dict(self) -> dict[str, Any]:
        look, onset = self.look, self.onset
        answer = look.diagnosis.as_dict() | row_of(self.asset, look) | {"duration_s": look.duration_s}
        if look.diagnosis.verdict != self.verdict:
            reason = f"The {counted(self.counts.total(), 'stretch')} do not agree on a part."
            answer |= {"verdict": "none", "part": None, "frequency_hz": None, "reason": reason}
        since = onset and {"path": str(onset.path), "time": onset.time, "start_s": onset.start_s}
        return answer | {"stretches": dict(self.counts), "since": since}


def row_of(asset: str, look: Look) -> dict[str, Any]:
    values = look.diagnosis.as_dict() | look._asdict() | {"asset": asset, "path": str(look.path)}
    return {name: values[name] for name in COLUMNS}


def _clarity(look: Look) -> float:
    findings = look.diagnosis.findings
    return findings[0].family.height_db - findings[0].family.needed_db if findings else -1e9
