"""One channel's verdict from all its segments."""

from collections import Counter
from typing import Any

from edgecm.analysis.segments import SegmentDiagnosis
from edgecm.common.terminal import counted
from edgecm.diagnosis.decision import Verdict

COLUMNS = ("path", "verdict", "part", "asset", "channel", "time", "start_s", "rpm", "frequency_hz", "reason")

# Among thousands of segments, an isolated wrong verdict is to be expected.
_IN_A_ROW, _LEAST_SHARE = 3, 0.25


class ChannelVerdict:
    def __init__(self, asset: str, channel: str) -> None:
        self.asset, self.channel = asset, channel
        self.counts: Counter[Verdict] = Counter()
        self.n_examined = 0
        self._clearest: dict[Verdict, SegmentDiagnosis] = {}
        self._onsets: dict[Verdict, SegmentDiagnosis] = {}
        self._run: list[SegmentDiagnosis] = []

    def add(self, segment: SegmentDiagnosis) -> None:
        verdict = segment.diagnosis.verdict
        self.counts[verdict] += 1
        self._clearest[verdict] = max(self._clearest.get(verdict, segment), segment, key=_clarity)
        if segment.diagnosis.findings:
            self.n_examined += 1
            self._run = [each for each in self._run[1 - _IN_A_ROW :] if each.diagnosis.verdict == verdict]
            self._run.append(segment)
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
    def segment(self) -> SegmentDiagnosis:
        """The one that shows the verdict best."""
        return self._clearest.get(self.verdict) or next(iter(self._clearest.values()))

    @property
    def onset(self) -> SegmentDiagnosis | None:
        """The first of three in a row."""
        return None if self.verdict == "none" else self._onsets.get(self.verdict)

    @property
    def precedence(self) -> tuple[bool, float, float]:
        """The sensor nearest to a fault shows it most often, and then most clearly."""
        is_faulty = self.verdict != "none"
        return is_faulty, is_faulty * self.counts[self.verdict] / self.counts.total(), _clarity(self.segment)

    def as_dict(self) -> dict[str, Any]:
        segment, onset = self.segment, self.onset
        answer = (
            segment.diagnosis.as_dict() | row_of(self.asset, segment) | {"duration_s": segment.duration_s}
        )
        if segment.diagnosis.verdict != self.verdict:
            reason = f"The {counted(self.counts.total(), 'segment')} do not agree on a part."
            answer |= {"verdict": "none", "part": None, "frequency_hz": None, "reason": reason}
        since = onset and {"path": str(onset.path), "time": onset.time, "start_s": onset.start_s}
        return answer | {"stretches": dict(self.counts), "since": since}


def row_of(asset: str, segment: SegmentDiagnosis) -> dict[str, Any]:
    values = segment.diagnosis.as_dict() | segment._asdict() | {"asset": asset, "path": str(segment.path)}
    return {name: values[name] for name in COLUMNS}


def _clarity(segment: SegmentDiagnosis) -> float:
    findings = segment.diagnosis.findings
    return findings[0].family.snr_db - findings[0].family.needed_db if findings else -1e9
