"""The fleet's figures for Prometheus, which may have no way to the turbines themselves."""

from collections.abc import Callable, Iterator
from itertools import product
from typing import Any

from sqlalchemy.exc import SQLAlchemyError

from edgecm.common.exposition import MetricFamily
from edgecm.model.health import HEALTHS, ZONES
from edgecm.model.indicators import FURTHER_METRICS, IMPACTS_METRIC
from edgecm.model.reading import further_values, nested
from edgecm.model.status import TIERS, present_health
from edgecm.ranking.forests import PAIRS, SCOPES

_OF_CHANNEL = {
    "rank": ("channel_rank", "1 for the channel to look at first."),
    "silent": ("silent", "1 if the channel has missed its readings."),
    "last_contact": ("last_contact_timestamp_seconds", "When a message last came, by the collector's clock."),
    "last_judged": ("last_judged_timestamp_seconds", "The last monitored reading, by the signal's clock."),
    "contested": ("contested", "1 if two daemons have sent under this name in the last day."),
    "score": ("score", "How far the last reading was from healthy; 1 at the warning limit."),
    "impacts_hz": IMPACTS_METRIC,
    "shared_by": ("shared_change_turbines", "How many turbines share this channel's change, if most do."),
    "baseline_distance_deg": ("baseline_distance_degrees", "The present baseline distance."),
    "fidelity_db": ("fidelity_decibels", "The present fidelity."),
    "deviation_deg": ("deviation_degrees", "Baseline distance less the median at this position."),
    "min_difference_deg": ("min_difference_degrees", "Baseline distance less the highest of the others."),
    "slope_deg_per_day": ("slope_degrees_per_day", "The recent trend of the baseline distance."),
}
_STILL_TRUE = ("rank", "silent", "last_contact", "last_judged", "contested")
_OF_POSITION = {
    "fleet_median_deg": ("median_degrees", "The median baseline distance."),
    "fleet_mad_deg": ("mad_degrees", "The median absolute deviation of the baseline distance."),
}


def _gauge(name: str, text: str, *labels: str) -> MetricFamily:
    return MetricFamily(f"edgecm_fleet_{name}", text, *labels)


def fleet_metrics(view: Callable[[], dict[str, Any]]) -> Iterator[MetricFamily]:
    try:
        fleet = view()
    except SQLAlchemyError:
        fleet = {}
    (up := MetricFamily("edgecm_collector_database_up", "1 if the database answers.")).add([], bool(fleet))
    yield up
    if fleet:
        yield from _families(fleet)


def _families(fleet: dict[str, Any]) -> Iterator[MetricFamily]:
    names = "asset", "channel"
    ranks = _gauge("rank", "1 for the turbine to look at first.", "asset")
    healths = _gauge("health", "1 for the channel's health.", *names, "health")
    statuses = _gauge("status", "1 for the word that the fleet page shows.", *names, "status")
    faults = _gauge("sensor_fault", "1 if the last reading was a sensor fault.", *names)
    damaged = _gauge("part", "1 for the component that a warning points to.", *names, "part", "fault")
    zones = _gauge("zone", "1 for the zone of absolute severity.", *names, "zone")
    forests = _gauge("anomaly_score", "Isolation forest; lower is more unusual.", *names, "scope", "features")
    of_channel = {field: _gauge(*words, *names) for field, words in _OF_CHANNEL.items()}
    further = {key: _gauge(label, text, *names, label) for key, (label, text) in FURTHER_METRICS.items()}
    positions = {}
    for asset in fleet["assets"]:
        ranks.add([asset["asset"]], asset["rank"])
        for row in asset["channels"]:
            labels = [row["asset"], row["channel"]]
            faults.add(labels, row["state"] == "sensor_fault" and not row["silent"])
            if row["part"]:
                damaged.add([*labels, row["part"], row["fault"] or ""], 1)
            if row["zone"] and not row["silent"]:
                zones.add_choice(labels, ZONES, row["zone"])
            statuses.add_choice(labels, TIERS, row["status"])
            healths.add_choice(labels, HEALTHS, present_health(row["health"], silent=row["silent"]))
            for field, family in of_channel.items():
                if field in _STILL_TRUE or not row["silent"]:
                    family.add(labels, row[field])
            if row["reading"] and not row["silent"]:
                for key, values in nested(further_values(row["reading"])).items():
                    for name, value in values.items():
                        further[key].add([*labels, name], value)
            for scope, pair in () if row["silent"] else product(SCOPES, PAIRS):
                forests.add([*labels, scope, pair], row[f"{scope}_{pair}"])
            if row["fleet_median_deg"] is not None:
                positions[row["position"]] = row
    yield from (
        ranks,
        healths,
        statuses,
        faults,
        damaged,
        zones,
        forests,
        *of_channel.values(),
        *further.values(),
    )
    for field, words in _OF_POSITION.items():
        family = _gauge(*words, "position")
        for position, row in positions.items():
            family.add([position], row[field])
        yield family
    cases = _gauge("cases", "Cases, by their state. An open one needs a decision.", "state")
    for state, count in fleet["cases"].items():
        cases.add([state], count)
    yield cases
    unheard = _gauge("never_heard", "1 for an allowed asset that has sent nothing.", "asset")
    for asset in fleet["never_heard"]:
        unheard.add([asset], 1)
    yield unheard
    fitted = _gauge("fit_timestamp_seconds", "When the forests were last fitted.")
    fitted.add([], fleet["fitted_at"])
    yield fitted
