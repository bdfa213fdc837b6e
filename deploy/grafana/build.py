"""Writes the dashboards' JSON: python -m deploy.grafana.build"""

import json
from pathlib import Path

from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models.dashboard import Dashboard

from deploy.grafana.panels import (
    Column,
    board,
    choice,
    figure,
    interval,
    label,
    link,
    listing,
    numbered,
    timeline,
    trend,
    word,
)
from edgecm.model.indicators import CREST, FIELDS, FURTHER_METRICS, IMPACTS_METRIC, Indicator, charted

FOLDER = Path(__file__).parent / "dashboards"

# Worse comes later, so the worse wins where two sources differ. Only `ok` is green.
STATUSES = {
    "ok": "green",
    "commissioning": "blue",
    "unjudged": "super-light-purple",
    "sensor_fault": "purple",
    "silent": "#8e8e8e",
    "warning": "orange",
    "alarm": "red",
}
STATES = {
    "monitoring": "blue",
    "commissioning": "super-light-blue",
    "idle": "#8e8e8e",
    "sensor_fault": "purple",
}
HEALTHS = {"unknown": "#8e8e8e", "ok": "green", "warning": "orange", "alarm": "red"}
UNITS = {"": "none", "deg": "degree", "dB": "dB", "g": "accG", "rpm": "rotrpm"}
SCORE, DISTANCE, FIDELITY = (
    FIELDS[name].meaning for name in ("score", "baseline_distance_deg", "fidelity_db")
)


def further(key: str, legend: str, query: str) -> object:
    """A panel that Grafana repeats for each further indicator, or condition, so a new one needs no change."""
    name, text = FURTHER_METRICS[key]
    return trend(f"${name}", text, {legend: query}).repeat(name).max_per_row(2)


def every(name: str, matchers: str) -> object:
    metrics = f'{{__name__=~"edgecm_{name}|edgecm_fleet_{name}", {matchers}}}'
    return choice(name, name.capitalize(), f"label_values({metrics}, {name})").multi(True).include_all(True)


def fleet() -> Dashboard:
    def each(name: str) -> str:
        return f"max by (asset, channel) (edgecm_fleet_{name})"

    def count(title: str, text: str, statuses: str, colour: str) -> object:
        query = f'sum(max by (asset, channel, status) (edgecm_fleet_status{{status=~"{statuses}"}}))'
        return figure(title, text, query, above=(1, colour))

    def leading(query: str) -> str:
        last_rank = "last_over_time(edgecm_fleet_channel_rank[$__range] @ end())"
        return f"{query} and on (asset, channel) ({last_rank} <= 12)"

    def leaders(title: str, text: str, name: str, unit: str = "none", limit: float | None = None) -> object:
        return trend(f"{title} of the first 12", text, {names: leading(each(name))}, unit, limit=limit)

    names, status = "{{asset}} {{channel}}", numbered("edgecm_fleet_status", "status", STATUSES)
    age = "timestamp(edgecm_fleet_silent) - edgecm_fleet_last_contact_timestamp_seconds"
    order = listing(
        "Where to look first",
        "The collector's ranking. A channel that cannot be seen comes before one that is known to be well.",
        {"asset": "Turbine", "channel": "Channel"},
        [
            Column("Rank", each("channel_rank")),
            Column("Status", status, words=STATUSES),
            Column("New impacts", each("impacts_hertz"), "hertz", 1),
            Column("Score", each("score"), decimals=2),
            Column("Baseline distance", each("baseline_distance_degrees"), "degree", 2),
            Column("Above the fleet", each("deviation_degrees"), "degree", 2),
            Column("Trend a day", each("slope_degrees_per_day"), "degree", 3),
            Column("Last heard", f"max by (asset, channel) ({age})", "s", 0),
        ],
        "The collector gives no channel.",
    )
    chosen = (
        "var-asset=${__data.fields.Turbine:percentencode}&var-channel=${__data.fields.Channel:percentencode}"
    )
    to_channel = link(
        "Open this channel", f"/d/edgecm-channel?{chosen}&${{source:queryparam}}&${{__url_time_range}}"
    )
    for column in ("Turbine", "Channel"):
        order.override_by_name(column, [to_channel])
    alerts = listing(
        "Alerts",
        "Prometheus's Alerts page says what to do about each.",
        {
            "alertname": "Alert",
            "asset": "Turbine",
            "channel": "Channel",
            "severity": "Severity",
            "alertstate": "State",
        },
        [
            Column(
                "", 'max by (alertname, asset, channel, severity, alertstate) (ALERTS{alertname=~"Edgecm.+"})'
            )
        ],
        "None",
    )
    panels = [
        count("Alarm", "Channels in alarm.", "alarm", "red"),
        count("Warning", "Channels in warning.", "warning", "orange"),
        count(
            "Not seen",
            "Channels that are silent, faulty or not judged.",
            "silent|sensor_fault|unjudged",
            "purple",
        ),
        count("Healthy", "Channels that are heard from, and ok.", "ok", "green"),
        count("Commissioning", "Channels that have no limits yet.", "commissioning", "blue"),
        word(
            "Collector",
            "This dashboard has all its data from the collector.",
            '1 + (max(edgecm_collector_database_up) or max(up{job="edgecm-collector"}) * 0)',
            {"DOWN": "red", "up": "green"},
        ),
        order,
        timeline(
            "Status of the first 12",
            "A gap is a time with no collector.",
            names,
            leading(status),
            STATUSES,
            9,
        ),
        leaders("Score", SCORE, "score", limit=1),
        leaders("Baseline distance", DISTANCE, "baseline_distance_degrees", "degree"),
        leaders(
            "Above the fleet",
            "The distance, less the median at this position.",
            "deviation_degrees",
            "degree",
        ),
        leaders("Fidelity", FIDELITY, "fidelity_decibels", "dB"),
        alerts,
    ]
    return board("fleet", "6h", [], panels)


def channel() -> Dashboard:
    this = 'asset="$asset", channel="$channel"'

    def own(name: str, *labels: str) -> str:
        return f"max by ({', '.join(['asset', 'channel', *labels])}) (edgecm_{name}{{{this}}})"

    def either(name: str) -> str:
        return f"{own(name)} or {own(f'fleet_{name}')}"

    def described(each: Indicator) -> object:
        is_ranked = each.name in ("score", "baseline_distance_deg", "fidelity_db")
        query, text = (either(each.metric), "") if is_ranked else (own(each.metric), from_daemon)
        limit = 1 if each.name == "score" else None
        return trend(each.heading, each.meaning + text, {each.title: query}, UNITS[each.unit], limit=limit)

    def of_name(kind: str) -> str:
        selectors = (f'edgecm_{source}{kind}{{{this}, {kind}=~"${kind}"}}' for source in ("", "fleet_"))
        return " or ".join(f"max by ({kind}) ({selector})" for selector in selectors)

    def hourly(name: str, by: str) -> dict[str, str]:
        return {
            f"{{{{{by}}}}}": f"3600 * sum by ({by}) (rate(edgecm_{name}_total{{{this}}}[$__rate_interval]))"
        }

    status = " or ".join(
        numbered(name, "status", STATUSES, this) for name in ("edgecm_status", "edgecm_fleet_status")
    )
    from_daemon = " It needs a scrape of the daemon."
    known = '{__name__=~"edgecm_silent|edgecm_fleet_silent"'
    variables = [
        choice("asset", "Turbine", f"label_values({known}}}, asset)"),
        choice("channel", "Channel", f'label_values({known}, asset="$asset"}}, channel)'),
        every("indicator", this),
        every("condition", this),
    ]
    panels = [
        word("Status", "By the daemon, or else by the collector.", status, STATUSES).span(8),
        figure("Score", SCORE, either("score"), above=(1, "orange")).decimals(2),
        figure("Baseline distance", DISTANCE, either("baseline_distance_degrees"), "degree").decimals(2),
        figure("Rank", "Among all the fleet's channels. It needs the collector.", own("fleet_channel_rank")),
        figure("Commissioned", "How much is done." + from_daemon, own("commissioning_ratio"), "percentunit"),
        timeline("Status", "A gap is a time when nothing answered.", "status", status, STATUSES),
        timeline(
            "Blocks",
            "What the last block was used for." + from_daemon,
            "state",
            numbered("edgecm_state", "state", STATES, this),
            STATES,
        ),
        *map(described, [*charted({}), CREST]),
        further("indicators", "{{indicator}}", of_name("indicator")),
        further("conditions", "{{condition}}", of_name("condition")),
        trend("New impacts", IMPACTS_METRIC[1], {"impacts": either("impacts_hertz")}, "hertz"),
        trend(
            "Drift",
            "Each indicator's reference, less commissioning's level." + from_daemon,
            {"{{indicator}}": own("drift_decibels", "indicator")},
            "dB",
        ),
        trend(
            "Running judged",
            "Of about the last week. It falls in a new operating state until that is learned." + from_daemon,
            {"judged": own("judged_ratio")},
            "percentunit",
        ),
        trend("Blocks an hour", "By what became of them." + from_daemon, hourly("blocks", "outcome")),
        trend(
            "Atoms' frequencies",
            "An atom that moves has found a new resonance." + from_daemon,
            {"atom {{atom}}": own("atom_centre_frequency_hertz", "atom")},
            "hertz",
        ),
        trend(
            "Atoms' use",
            "Each atom's share of the atom events." + from_daemon,
            {"atom {{atom}}": own("atom_use_ratio", "atom")},
            "percentunit",
        ),
        trend(
            "Sensor faults an hour",
            "Blocks that were unfit to code." + from_daemon,
            hourly("sensor_faults", "cause"),
        ),
        trend(
            "Breaks an hour",
            "Breaks in the stream of frames." + from_daemon,
            hourly("stream_breaks", "cause"),
        ),
    ]
    return board("channel", "6h", variables, panels)


def replay() -> Dashboard:
    """Snapshots may be hours apart, where Prometheus looks back only five minutes for a value."""
    this = 'job="", asset=~"$asset"'

    def held(name: str, *matchers: str) -> str:
        return f"last_over_time(edgecm_{name}{{{', '.join([this, *matchers])}}}[$hold])"

    def described(each: Indicator) -> object:
        limit = 1 if each.name == "score" else None
        return trend(each.heading, each.meaning, {names: held(each.metric)}, UNITS[each.unit], limit=limit)

    names = "{{asset}} {{channel}}"
    cases = (
        f"({held('health', f'health={json.dumps(word)}')} == 1) * {n}" for n, word in enumerate(HEALTHS, 1)
    )
    variables = [
        choice("asset", "Turbine", 'label_values(edgecm_health{job=""}, asset)')
        .multi(True)
        .include_all(True),
        interval("hold", "Hold a reading for", ["13h", "10s", "2m", "15m", "2h", "2d", "8d"]),
        every("indicator", this),
    ]
    panels = [
        timeline(
            "Health",
            "A gap is a time with no reading.",
            names,
            f"max by (asset, channel) ({' or '.join(cases)})",
            HEALTHS,
            9,
        ),
        *map(described, charted({})),
        further("indicators", names, held("indicator", 'indicator=~"$indicator"')),
    ]
    return board("replay", "5y", variables, panels)


def daemon() -> Dashboard:
    this = '{job="edgecm", instance="$instance"}'

    def rate(name: str) -> str:
        return f"rate({name}{this}[$__rate_interval])"

    def hourly(name: str, by: str = "") -> str:
        return f"3600 * sum by ({by}) ({rate(f'edgecm_{name}_total')})"

    block_s = "edgecm_block_duration_seconds"
    variables = [
        choice("asset", "Turbine", "label_values(edgecm_daemon_info, asset)"),
        choice("instance", "Daemon", 'label_values(edgecm_daemon_info{asset="$asset"}, instance)'),
    ]
    status = numbered("edgecm_status", "status", STATUSES, this.strip("{}"))
    started = f"process_start_time_seconds{this}"
    panels = [
        word("Daemon", "Whether it answers Prometheus.", f"1 + up{this}", {"DOWN": "red", "up": "green"}),
        label("Version", "Of edgecm.", f"edgecm_daemon_info{this}", "version"),
        figure(
            "Restarts", "In the time that is shown.", f"changes({started}[$__range])", above=(3, "orange")
        ),
        figure(
            "Silent channels", "Their blocks are overdue.", f"sum(edgecm_silent{this})", above=(1, "orange")
        ),
        figure(
            "Outbox",
            "How full it is, if there is a collector.",
            f"edgecm_outbox_bytes{this} / edgecm_outbox_limit_bytes{this}",
            "percentunit",
            above=(0.8, "red"),
        ).decimals(1),
        figure(
            "Damaged files",
            "State files that were set aside.",
            f"edgecm_damaged_files{this}",
            above=(1, "orange"),
        ),
        timeline(
            "Channels", "A gap is a time when the daemon did not answer.", "{{channel}}", status, STATUSES, 7
        ),
        trend("Blocks an hour", "By what became of them.", {"{{outcome}}": hourly("blocks", "outcome")}),
        trend(
            "Time for a block",
            "A block of the default size is 1.28 s of one channel.",
            {
                "mean": f"{rate(f'{block_s}_sum')} / {rate(f'{block_s}_count')}",
                "99th percentile": f"histogram_quantile(0.99, {rate(f'{block_s}_bucket')})",
            },
            "s",
        ),
        trend(
            "Load",
            "At 100 % the worker has no time left, and blocks are shed.",
            {"worker busy": rate(f"{block_s}_sum"), "processor": rate("process_cpu_seconds_total")},
            "percentunit",
        ),
        trend(
            "Memory", "It should level off.", {"resident": f"process_resident_memory_bytes{this}"}, "bytes"
        ),
        trend(
            "Waiting",
            "Blocks wait for the worker, and messages for the collector.",
            {"blocks": f"edgecm_backlog_blocks{this}", "messages": f"edgecm_outbox_messages{this}"},
        ),
        trend(
            "Messages an hour",
            "Those that are rejected or dropped are lost.",
            {fate: hourly(f"messages_{fate}") for fate in ("delivered", "rejected", "dropped")},
        ),
        trend(
            "Rejected frames an hour",
            "The log gives the cause.",
            {"{{reason}}": hourly("frames_rejected", "reason")},
        ),
        trend(
            "Mishaps an hour",
            "All should be zero.",
            {
                "missing frames": hourly("frames_missing"),
                "lost producers": hourly("source_disconnects"),
                "failed saves": hourly("state_save_failures"),
            },
        ),
    ]
    return board("daemon", "6h", variables, panels)


def texts() -> dict[Path, str]:
    encoder = JSONEncoder(sort_keys=True, indent=1)
    return {
        FOLDER / f"{make.__name__}.json": encoder.encode(make()) + "\n"
        for make in (fleet, channel, daemon, replay)
    }


if __name__ == "__main__":
    for path, text in texts().items():
        path.write_text(text)
