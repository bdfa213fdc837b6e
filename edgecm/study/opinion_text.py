"""The answer of `edgecm novelty` as text."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from edgecm.common.terminal import counted, table


def in_words(answer: dict[str, Any]) -> Iterator[str]:
    for asset in answer["assets"]:
        yield f"{asset['asset']}: {counted(asset['windows'], 'window')} of {answer['window_s']:.3g} s"
        rows: list[Sequence[object]] = [
            ("indicator", "features", "threshold", "over it", "if healthy", "five in a row from")
        ]
        for each in asset["indicators"]:
            share, since = each["over"] / max(each["counted"], 1), each["since"]
            start = since and Path(since["path"]).name + f" at {since['start_s']:.1f} s" * bool(
                since["start_s"]
            )
            figures = (
                f"{each['threshold']:.3g}",
                f"{each['over']} ({share:.1%})",
                f"{each['share_if_healthy']:.1%}",
            )
            rows.append((each["indicator"], each["features"], *figures, start or "never"))
        yield table(rows)
        for each in (each for each in asset["indicators"] if each["counted"] < asset["windows"]):
            yield (
                f"The index leaves out {counted(asset['windows'] - each['counted'], 'window')} unlike "
                f"the rest of the same recording, with {each['strays_over']} over its threshold. "
                "That may be a passing event, or a fault that began there."
            )
        by_channel: dict[str, dict[str, str]] = {}
        for name, result in asset["anova"].items():
            channel, _, feature = name.rpartition(" ")
            by_channel.setdefault(channel, {})[feature] = f"{result['f']:.3g} ({result['p']:.1g})"
        features = list(dict.fromkeys(feature for cells in by_channel.values() for feature in cells))
        lines = [
            (channel, *(cells.get(name, "-") for name in features)) for channel, cells in by_channel.items()
        ]
        yield f"\nANOVA against the healthy windows, F (p):\n{table([('channel', *features), *lines])}\n"
    if answer["healthy"]:
        yield f"Fitted on {answer['healthy']['windows']} healthy windows:"
        rows = [("features", "number", "kept", "components", "variance", "map", "log-normal p", "Gaussians")]
        for name, each in answer["sets"].items():
            sizes = each["features"], len(each["kept"]), each["components"], f"{each['explained']:.0%}"
            rows.append(
                (name, *sizes, "{}x{}".format(*each["map"]), f"{each['log_normal_p']:.2f}", each["gaussians"])
            )
        yield table(rows) + "\n"
    yield from answer["notes"]
