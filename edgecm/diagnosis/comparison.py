"""A diagnosis against the same machine when it was healthy, by the indicators that the monitor keeps."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from edgecm.common.units import Doubles
from edgecm.diagnosis.decision import FaultFinding, Verdict, decide
from edgecm.diagnosis.harmonics import NO_LINE, ShaftSpeed
from edgecm.dsp.order_tracking import estimate_speed_hz, tacholess_order_tracking
from edgecm.model import parts
from edgecm.model.machine import Machine
from edgecm.model.parts import PartIndicator

_MOST_REFERENCES, _MOST_SAMPLES = 4, 2**20
_AS_NEAR, _OTHER_SPEED = 0.04, 0.15
# One recording has no persistence, so it must rise further than in the monitor, and more at another speed.
_FOR_ONE_DB, _FOR_OTHER_SPEED_DB = 1, 3


def _tracked(samples: Doubles, rate_hz: float, stated_hz: float, machine: Machine) -> tuple[Doubles, Doubles]:
    """With no speed profile, the signal's own tones remove its drift and correct the stated speed."""
    fastest = max(shaft.ratio for shaft in machine.shaft)
    signal = tacholess_order_tracking(samples.astype(np.float64), rate_hz, stated_hz * fastest)
    true_hz = estimate_speed_hz(signal, rate_hz, stated_hz, machine.tone_orders, machine.bearing_orders)
    return signal, np.array([60 * true_hz])


@dataclass(frozen=True)
class Comparison:
    rises_db: dict[PartIndicator, float]
    """Over the highest of the healthy recordings at the nearest speed."""
    healthy_rpm: float
    extra_db: float

    @classmethod
    def of(
        cls,
        samples: Doubles,
        rate_hz: float,
        speeds: Doubles,
        machine: Machine,
        channel: str | None,
        healthy: Sequence[tuple[ArrayLike, float | ArrayLike]],
    ) -> Self | None:
        """`None` if there is nothing to compare."""
        pairs = [(np.asarray(each), abs(np.ravel(np.asarray(rpm, np.float64)))) for each, rpm in healthy]
        if not (pairs := [(each, rpm) for each, rpm in pairs if rpm.all() and np.isfinite(each).all()]):
            return None
        away = np.array([abs(np.log(rpm.mean() / abs(speeds.mean()))) for _, rpm in pairs])
        near = [pairs[at] for at in np.argsort(away)[:_MOST_REFERENCES] if away[at] <= away.min() + _AS_NEAR]
        # A line stands higher in a longer recording, so all are cut to one length.
        length = min(len(samples), max(len(each) for each, _ in near), _MOST_SAMPLES)
        indicators = parts.part_indicators(machine, channel)

        def measured(signal: Doubles, rpm: Doubles) -> dict[str, float]:
            n_kept = max(round(len(rpm) * length / len(signal)), 1)
            signal, rpm = signal[:length], rpm[:n_kept]
            if not np.ptp(rpm) and np.ptp(signal):
                signal, rpm = _tracked(signal, rate_hz, abs(rpm[0]) / 60, machine)
            return parts.measured(indicators, machine, signal, rate_hz, rpm)

        now, before = (
            measured(samples, speeds),
            [measured(*pair) for pair in near if 2 * len(pair[0]) > length],
        )
        rises_db = {
            each: each.indicator.to_db(now[each.name]) - each.indicator.to_db(max(known))
            for each in indicators
            if each.name in now and (known := [values[each.name] for values in before if each.name in values])
        }
        extra_db = _FOR_ONE_DB + _FOR_OTHER_SPEED_DB * bool(away.min() > _OTHER_SPEED)
        return cls(rises_db, float(near[0][1].mean()), extra_db) if rises_db else None

    def decide(self, findings: list[FaultFinding], speed: ShaftSpeed) -> tuple[Verdict, str]:
        """As `decision.decide`. Only a line that has risen gives a verdict, even if it is clear by itself."""
        lines = {(each.part, each.fault): each for each in self.rises_db if each.kind == "line"}
        over = [
            each
            for each, db in self.rises_db.items()
            if db >= each.indicator.least_warning_db + self.extra_db
        ]
        examined: dict[PartIndicator, int] = {}
        for at, finding in enumerate(findings):
            frequency = finding.family.fault_frequency
            if line := lines.get((frequency.part, frequency.fault)):
                findings[at], examined[line] = finding._replace(rise_db=self.rises_db[line]), at
                if line not in over and finding.family.rejection_reason != NO_LINE:
                    findings[at] = findings[at].with_rejection("the healthy machine has such lines too")
        risen = [each for each in over if each in examined]
        against = f"the healthy recording at {self.healthy_rpm:.0f} rpm"
        verdict, reason = decide(alone := list(findings), speed)
        if not risen:
            findings[:] = alone
            reason = reason if verdict != "none" else f"No envelope line has risen clearly over {against}."
        else:
            first, part = parts.leading({each: self.rises_db[each] for each in examined}, risen)
            finding, rise = (
                findings.pop(examined[first]),
                f"{self.rises_db[first]:.0f} dB higher than in {against}",
            )
            findings.insert(0, finding.with_rejection(""))
            if verdict != "none" and alone[0].family is finding.family:
                reason += f" They stand {rise}."
            else:
                verdict, place = (
                    finding.family.fault_frequency.fault,
                    first.place.removesuffix(first.part) + part,
                )
                hz = finding.family.expected_hz
                reason = f"The envelope's harmonics of {hz:.4g} Hz, which {place} would give, stand {rise}."
        if tones := sorted(
            (each for each in over if each.kind != "line"), key=lambda each: -self.rises_db[each]
        )[:3]:
            risen_tones = ", ".join(
                f"the {each.indicator.title} by {self.rises_db[each]:.0f} dB" for each in tones
            )
            reason += (
                f" These have risen, as they also may with the load or after an assembly: {risen_tones}."
            )
        return verdict, reason
