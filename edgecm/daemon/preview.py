"""What a start would make of the saved state, found with nothing changed and no lock taken."""

from collections.abc import Iterator, Mapping

from edgecm.common.errors import OperationError
from edgecm.common.files import check_writable
from edgecm.daemon.channels import check_rates
from edgecm.daemon.settings import DaemonSettings
from edgecm.daemon.state.file import holds_state, peek
from edgecm.daemon.state.registry import is_new_baseline, restored
from edgecm.daemon.status import control
from edgecm.monitor.baseline import Baseline, baseline_for
from edgecm.monitor.settings import MonitorSettings


def preview(settings: DaemonSettings, given: Mapping[str, Baseline]) -> Iterator[str]:
    """Yield lines for a person. Raises the `InputError` that a start would, or `OperationError`."""
    folder = settings.state_dir.absolute()
    check_writable(folder, f"--state-dir {settings.state_dir}")
    if (control.ask(folder, {"command": "status"}) or {}).get("saved") is False:
        raise OperationError(
            "the running daemon cannot save its state, and a restart would lose it. Its log says why."
        )
    try:
        states = peek(folder) if holds_state(folder) else {}
    except OperationError as error:
        yield f"{error} A start sets a damaged file aside."
        return
    machine = settings.described_machine()
    monitors = {
        name: restored(state, settings, settings.asset, name, machine) for name, state in states.items()
    }
    check_rates(settings, given, monitors)
    if not states:
        yield f"{folder} holds no channel yet."
    for name, monitor in monitors.items():
        state, baseline = states[name], baseline_for(given, name)
        if not settings.selects(name):
            fate = "is not a --channel, so it is kept but not watched"
        elif baseline and is_new_baseline(baseline, monitor, state["imported"]):
            fate = "takes --baseline in place of what it has learned, which clears its health"
        elif (
            monitor.baseline
            and MonitorSettings(**state["settings"]).settings_signature()
            != monitor.settings.settings_signature()
        ):
            fate = "keeps its baseline and health, but the new settings have its limits set again"
        elif waiting := monitor.uncalibrated:
            fate = f"goes on as saved, and calibrates {', '.join(waiting)} while it is ok"
        else:
            fate = "goes on as saved"
        yield f"Channel {name} {fate}."
