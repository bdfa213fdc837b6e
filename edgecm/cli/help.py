"""Long `--help` pages, grouped under headings with the usual options first."""

from typing import Any

import click

# A flag means the same in every command, so it has one heading.
HEADINGS = {
    "Results": "out report plot save openmetrics json write-layout",
    "Turbines and cores": "asset asset-by jobs scheduler",
    "Source": """source watch watch-only settle to socket bind speed scale max-channels max-frame-mb
        silent-after""",
    "Simulator": "simulator sensors seconds fault fault-at fault-growth",
    "Geometry": "machine bpfi bpfo bsf ftf balls ball-diameter pitch-diameter contact-angle teeth",
    "Fitting": """healthy healthy-windows model learner features window split-off test false-alarms trend-hz
        schedule updates""",
    "Health": """commission baseline tolerance persistence drift-corridor drift-rate learn-states min-rms
        min-rpm mains""",
    "Further indicators": "band velocity-band adaptation-lag fidelity-smoothing",
    "Channels and units": "layout rate channel where rename unit sensitivity missing",
    "Speed and operating conditions": "rpm rpm-from tacho pulses-per-rev condition scada scada-stamp",
    "Times and order of recordings": "every start order time-column time-unit date-order",
    "File formats": """skip-bad waveform delimiter rows decimal encoding skip-rows row-fields dtype columns
        header-bytes""",
    "Dictionary": "block method events-per-sample atoms max-atom seed learning step anchor",
    "Compute and storage": "budget-ms queue-mb when-full state-dir save-every outbox-mb evidence-mb",
    "Sending to a collector": "collector publish-every send-evidence waveform-every allow-request",
    "Notifications": "notify notify-replays notify-delay public-url",
    "Ranking": "position retired rank-every",
    "Page and database": "db listen http title request-expiry keep-raw-days keep-days",
    "Keys and tokens": """key collector-key source-key to-key allowed-keys insecure-listen token analyst
        insecure-http""",
    "Running as a service": "config check metrics log-level log-format",
}


class GroupedCommand(click.Command):
    """`usual` are the flags to show first, without their dashes."""

    def __init__(self, *arguments: Any, usual: str, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._headings = {"Usual options": f"{usual} help", **HEADINGS}

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        records = {
            next(flag[2:] for flag in option.opts if flag.startswith("--")): record
            for option in self.get_params(ctx)
            if isinstance(option, click.Option) and (record := option.get_help_record(ctx))
        }
        sections = {
            heading: [records.pop(flag) for flag in flags.split() if flag in records]
            for heading, flags in self._headings.items()
        }
        for heading, rows in (sections | {"Other options": list(records.values())}).items():
            if rows:
                with formatter.section(heading):
                    formatter.write_dl(rows)
