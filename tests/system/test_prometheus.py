"""The scrape configuration, the alerts and the dashboards, against a real Prometheus."""

import json
import math
import re
import signal
import subprocess
import time

import pytest
import yaml

from deploy.grafana import build
from tests.support import farm
from tests.support.farm import DEPLOY, SERVICES
from tests.support.needs import need
from tests.support.processes import until

RULES = [
    rule
    for group in yaml.safe_load((DEPLOY / "prometheus/alerts.yml").read_text())["groups"]
    for rule in group["rules"]
]


def promtool(*arguments, **options):
    need("promtool", "prometheus")
    result = subprocess.run(["promtool", *arguments], capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stdout + result.stderr


@pytest.mark.parametrize(
    "line", ["check config prometheus.yml", "check rules alerts.yml", "test rules alerts.test.yml"]
)
def test_promtool(line):
    promtool(*line.split(), cwd=DEPLOY / "prometheus")


def test_each_alert_says_what_to_do_and_is_tested_and_documented():
    cases = (DEPLOY / "prometheus/alerts.test.yml").read_text()
    manual = (DEPLOY.parent / "docs/dashboards.md").read_text()
    for rule in RULES:
        assert rule["for"]
        assert rule["labels"]["severity"] in ("warning", "critical")
        assert rule["annotations"].keys() == {"summary", "action"}
        assert f'alertname="{rule["alert"]}"' in cases
        assert f"`{rule['alert']}`" in manual


def test_the_dashboards_are_as_their_source_makes_them_and_are_provisioned():
    assert {path: path.read_text() for path in build.FOLDER.iterdir()} == build.texts()
    mounts = {
        target: DEPLOY / source
        for source, target, _ in (m.split(":") for m in SERVICES["grafana"]["volumes"])
    }
    provided = yaml.safe_load((mounts["/etc/grafana/provisioning/dashboards"] / "edgecm.yml").read_text())
    assert mounts[provided["providers"][0]["options"]["path"]] == build.FOLDER
    sources = yaml.safe_load((mounts["/etc/grafana/provisioning/datasources"] / "edgecm.yml").read_text())
    assert (
        SERVICES["grafana"]["environment"][sources["datasources"][0]["url"][1:]] == "http://prometheus:9090"
    )


def answers(prometheus, dashboard):
    """Each panel's title with the values of one of its queries, asked as Grafana asks for turbine T02."""
    variables = {"__rate_interval": "10s", "__range": "600s"}

    def filled(query):
        return re.sub(r"\$(\w+)", lambda found: variables[found[1]], query)

    for variable in dashboard["templating"]["list"][1:]:
        selector, label = re.fullmatch(r"label_values\((.+), (\w+)\)", filled(variable["query"])).groups()
        options = prometheus.ask(f"label/{label}/values", **{"match[]": selector})
        variables[variable["name"]] = "T02" if "T02" in options else options[0]
    now = time.time()
    for panel in dashboard["panels"]:
        for target in panel["targets"]:
            query = filled(target["expr"])
            if target["instant"]:
                values = [value for _, value in prometheus.values(query)]
            else:
                found = prometheus.ask("query_range", query=query, start=now - 60, end=now, step=1)["result"]
                values = [float(value) for series in found for _, value in series["values"]]
            yield f"{dashboard['title']}: {panel['title']}: {query}", list(filter(math.isfinite, values))


def test_the_compose_farm_fills_every_panel_and_a_quiet_channel_stops_looking_healthy(processes):
    need("prometheus", "prometheus")
    dashboards = {path.stem: json.loads(path.read_text()) for path in build.FOLDER.iterdir()}
    del dashboards["replay"]  # which shows nothing that is scraped

    def empty_panels():
        return [
            name for each in dashboards.values() for name, values in answers(prometheus, each) if not values
        ]

    def alerts(name):
        return {
            alert["labels"].get("asset"): alert
            for alert in prometheus.ask("alerts")["alerts"]
            if alert["labels"]["alertname"] == name
        }

    def signal_daqs(number):
        for name in ("t01-daq", "t02-daq", "t03-daq"):
            services[name].send_signal(number)

    with farm.running(processes, speed=25) as (prometheus, services):
        until(lambda: "T02" in alerts("EdgecmMachineAlarm") | alerts("EdgecmMachineWarning"), "the fault")
        # The ranking gives way to all other work, and at this pace there is always some.
        signal_daqs(signal.SIGSTOP)
        until(lambda: prometheus.values("edgecm_fleet_fit_timestamp_seconds"), "the ranking")
        signal_daqs(signal.SIGCONT)
        until(lambda: not empty_panels(), lambda: "\n".join(empty_panels()), 40)
        assert [value for _, value in prometheus.values("up")] == [1] * 4
        assert (alerts("EdgecmMachineAlarm") | alerts("EdgecmMachineWarning")).keys() == {"T02"}
        for name in ("t02", "collector"):
            promtool("check", "metrics", input=services[name].page())
        only_if_set_up = ("edgecm_fleet_never_heard", "edgecm_controller_stale")
        served = {*prometheus.ask("label/__name__/values"), *only_if_set_up}
        for rule in RULES:
            assert set(re.findall(r"\b(?:edgecm|process)_\w+", rule["expr"])) <= served

        signal_daqs(signal.SIGKILL)
        services["t03"].stop()
        down = until(lambda: alerts("EdgecmDaemonDown"), "a missing daemon")
        assert down["T03"]["annotations"]["summary"] == "The daemon of T03 does not answer."
        until(lambda: {"T01", "T02", "T03"} == alerts("EdgecmDataStale").keys(), "silence")
        until(
            lambda: (
                not prometheus.values(
                    '{__name__=~"edgecm.*(health|status)", health=~"ok|", status=~"ok|"} > 0'
                )
            ),
            "no ok",
        )
        shown = {name.split(": ")[1]: values for name, values in answers(prometheus, dashboards["fleet"])}
        assert (shown["Healthy"], sum(shown["Not seen"] + shown["Warning"] + shown["Alarm"])) == ([0], 6)
