"""The kinds of panel that the dashboards are made of."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from grafana_foundation_sdk.builders import (
    common,
    dashboard,
    prometheus,
    stat,
    statetimeline,
    table,
    timeseries,
)
from grafana_foundation_sdk.models import common as look
from grafana_foundation_sdk.models import dashboard as model
from grafana_foundation_sdk.models.prometheus import PromQueryFormat

SOURCE = look.DataSourceRef("prometheus", "${source}")
# Or Grafana would take the first Prometheus by name, which may be another team's.
PROVISIONED = model.VariableOption(text="edgecm Prometheus", value="edgecm-prometheus")

Words = Mapping[str, str]
"""The values of a label, each with its colour."""


class Column(NamedTuple):
    title: str
    query: str
    unit: str = "none"
    decimals: int | None = None
    words: Words | None = None


def numbered(metric: str, label: str, words: Words, *matchers: str) -> str:
    """A series for each channel whose value says which of `words` is set, since Grafana colours numbers."""
    selectors = (", ".join([*matchers, f'{label}="{word}"']) for word in words)
    cases = (f"({metric}{{{selector}}} == 1) * {number}" for number, selector in enumerate(selectors, 1))
    return f"max by (asset, channel) ({' or '.join(cases)})"


def figure(
    title: str, text: str, query: str, unit: str = "none", *, above: tuple[float, str] | None = None
) -> Any:
    """The present value. With none it says so, in no colour, and does not show an old one."""
    steps = [model.Threshold(None, "text"), *([model.Threshold(*above)] if above else [])]
    return (
        _placed(stat.Panel(), title, text, 4, 4)
        .with_target(_query(query).instant())
        .unit(unit)
        .no_value("No data")
        .thresholds(dashboard.ThresholdsConfig().mode(model.ThresholdsMode.ABSOLUTE).steps(steps))
        .color_scheme(dashboard.FieldColor().mode(model.FieldColorModeId.THRESHOLDS))
        .graph_mode(look.BigValueGraphMode.NONE)
        .reduce_options(common.ReduceDataOptions().calcs(["last"]))
    )


def word(title: str, text: str, query: str, words: Words) -> Any:
    return figure(title, text, query).mappings([_mapping(words)])


def label(title: str, text: str, query: str, name: str) -> Any:
    target = _query(query).instant().legend_format(f"{{{{{name}}}}}")
    return figure(title, text, query).targets([target]).text_mode(look.BigValueTextMode.NAME)


def trend(
    title: str, text: str, series: Mapping[str, str], unit: str = "none", *, limit: float | None = None
) -> Any:
    """`series` are legends and their queries. Where there is no data the line breaks."""
    panel = (
        _placed(timeseries.Panel(), title, text, 12, 8)
        .unit(unit)
        .span_nulls(False)
        .line_width(1)
        .show_points(look.VisibilityMode.AUTO)
        .color_scheme(dashboard.FieldColor().mode(model.FieldColorModeId.PALETTE_CLASSIC))
        .legend(_legend(shown=True))
    )
    for number, (legend, query) in enumerate(series.items()):
        panel.with_target(_query(query, number).range().legend_format(legend))
    if limit is not None:
        steps = [model.Threshold(None, "transparent"), model.Threshold(limit, "orange")]
        panel.thresholds(dashboard.ThresholdsConfig().mode(model.ThresholdsMode.ABSOLUTE).steps(steps))
        panel.thresholds_style(common.GraphThresholdsStyleConfig().mode(look.GraphThresholdsStyleMode.DASHED))
    return panel


def timeline(title: str, text: str, legend: str, query: str, words: Words, height: int = 4) -> Any:
    return (
        _placed(statetimeline.Panel(), title, text, 24, height)
        .with_target(_query(query).range().legend_format(legend))
        .mappings([_mapping(words)])
        # By its thresholds, which is the default, Grafana would merge all the words into one green band.
        .color_scheme(dashboard.FieldColor().mode(model.FieldColorModeId.FIXED).fixed_color("gray"))
        .span_nulls(False)
        .merge_values(True)
        .fill_opacity(80)
        .legend(_legend(shown=False))
    )


def listing(title: str, text: str, labels: Mapping[str, str], columns: Sequence[Column], empty: str) -> Any:
    """A row for each set of `labels`, sorted by the first column. A column with no title is not shown."""
    panel = _placed(table.Panel(), title, text, 24, 10).no_value(empty)
    # Grafana names a query's column after the query only if there are several.
    values = [f"Value #{_ref(n)}" if len(columns) > 1 else "Value" for n in range(len(columns))]
    for number, column in enumerate(columns):
        panel.with_target(_query(column.query, number).instant().format(PromQueryFormat.TABLE))
        properties: dict[str, Any] = {"unit": column.unit, "noValue": "-"}
        if column.decimals is not None:
            properties["decimals"] = column.decimals
        if column.words:
            properties |= {"mappings": [_mapping(column.words)], "custom.cellOptions": {"type": "color-text"}}
        if column.title:
            panel.override_by_name(
                column.title, [model.DynamicConfigValue(*each) for each in properties.items()]
            )
    titles = {value: column.title for value, column in zip(values, columns, strict=True)}
    titles = {values[0]: columns[0].title, **labels} | titles
    organised = {
        "excludeByName": {"Time": True} | {name: True for name, title in titles.items() if not title},
        "indexByName": {name: place for place, name in enumerate(titles)},
        "renameByName": titles,
    }
    first = next(title for title in titles.values() if title)
    return (
        panel.with_transformation(model.DataTransformerConfig("merge", options={}))
        .with_transformation(model.DataTransformerConfig("organize", options=organised))
        .sort_by([common.TableSortByFieldState().display_name(first)])
    )


def link(title: str, url: str) -> model.DynamicConfigValue:
    return model.DynamicConfigValue("links", [{"title": title, "url": url}])


def choice(name: str, title: str, query: str) -> Any:
    return (
        dashboard.QueryVariable(name)
        .label(title)
        .datasource(SOURCE)
        .query(query)
        .refresh(model.VariableRefresh.ON_TIME_RANGE_CHANGED)
        .sort(model.VariableSort.ALPHABETICAL_ASC)
    )


def interval(name: str, title: str, spans: Sequence[str]) -> Any:
    """The first is the default."""
    options = [model.VariableOption(span == spans[0], span, span) for span in spans]
    variable = dashboard.IntervalVariable(name).label(title).values(",".join(spans))
    return variable.options(options).current(options[0])


def board(name: str, since: str, variables: Sequence[Any], panels: Sequence[Any]) -> model.Dashboard:
    others = dashboard.DashboardLink("edgecm").type(model.DashboardLinkType.DASHBOARDS).tags(["edgecm"])
    others.build().placement = None  # the default hides the links in a menu
    source = dashboard.DatasourceVariable("source").label("Source").type("prometheus")
    built = (
        dashboard.Dashboard(f"edgecm {name}")
        .uid(f"edgecm-{name}")
        .tags(["edgecm"])
        .timezone("utc")
        .time(f"now-{since}", "now")
        .refresh("1m")
        .tooltip(model.DashboardCursorSync.CROSSHAIR)
        .link(others.keep_time(True).include_vars(True))
        .variables([source.current(PROVISIONED), *variables])
    )
    for number, panel in enumerate(panels, 1):
        built.with_panel(panel.id(number))
    return built.build()


def _placed(panel: Any, title: str, text: str, width: int, height: int) -> Any:
    return panel.title(title).description(text).datasource(SOURCE).span(width).height(height)


def _ref(number: int) -> str:
    return chr(ord("A") + number)


def _query(query: str, number: int = 0) -> prometheus.Dataquery:
    return prometheus.Dataquery().datasource(SOURCE).expr(query).ref_id(_ref(number))


def _legend(*, shown: bool) -> common.VizLegendOptions:
    legend = common.VizLegendOptions().display_mode(look.LegendDisplayMode.LIST)
    return legend.placement(look.LegendPlacement.BOTTOM).show_legend(shown)


def _mapping(words: Words) -> model.ValueMap:
    return model.ValueMap(
        {
            str(number): model.ValueMappingResult(word.replace("_", " "), colour, index=number)
            for number, (word, colour) in enumerate(words.items(), 1)
        }
    )
