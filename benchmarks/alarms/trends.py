"""One picture for each run: the score, the indicators, and where each rule fires."""

from matplotlib.figure import Figure

_ROWS = {
    "score": "score",
    "baseline_distance_deg": "distance, deg",
    "fidelity_db": "fidelity, dB",
    "rms_g": "RMS, g",
    "kurtosis": "kurtosis",
}


def draw(run, folder):
    figure = Figure(figsize=(11, 9), layout="constrained")
    figure.suptitle(run.name)
    rows = dict(zip(_ROWS, figure.subplots(len(_ROWS), sharex=True), strict=True))
    healths = [reading.health for reading in run.readings]
    for name, axes in rows.items():
        axes.plot(run.column(name), ".", markersize=2, color="#1f4e79")
        axes.set(ylabel=_ROWS[name], yscale="linear" if name == "fidelity_db" else "log")
        axes.axvspan(0, run.start, color="0.92", label="commissioning")
        for health, colour in (("warning", "#ffe08a"), ("alarm", "#f6b3ad")):
            where = [each == health for each in healths]
            axes.fill_between(
                range(len(where)),
                0,
                1,
                where,
                color=colour,
                transform=axes.get_xaxis_transform(),
                label=health,
            )
        for (mark, at), style in zip(run.marks.items(), ("--", "-."), strict=False):
            axes.axvline(at, color="black", linestyle=style, linewidth=1, label=mark)
    rows["score"].axhline(1, color="#b3261e", linewidth=1, label="warning limit")
    rows["score"].set_ylim(bottom=0.03)
    figure.legend(*rows["score"].get_legend_handles_labels(), loc="outside lower center", ncols=6)
    for name, at in (
        ("score", run.first()),
        ("rms_g", run.rule("rms_g")),
        ("kurtosis", run.rule("kurtosis")),
    ):
        who = "edgecm" if name == "score" else "its rule"
        rows[name].set_title(
            f"{who} never warns" if at is None else f"{who} warns at {at}", loc="left", size=9
        )
        if at is not None:
            rows[name].axvline(at, color="#b3261e")
    rows["kurtosis"].set_xlabel("block")
    figure.savefig(folder / f"{run.name.lower().replace(' ', '-')}.png", dpi=100)
