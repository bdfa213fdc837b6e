"""The routes of the vibration viewer: a channel's waveforms, their spectra, and the waterfall."""

import base64
from collections.abc import Sequence
from typing import Any

import numpy as np
from pydantic_core import to_json
from sqlalchemy import Connection
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route

from edgecm.collector.evidence import EvidenceDiagnoser
from edgecm.collector.settings import CollectorSettings
from edgecm.collector.storage import queries, waveforms
from edgecm.collector.storage.database import Database
from edgecm.collector.storage.queries import StoredChannel
from edgecm.collector.storage.waveforms import ListedWaveform
from edgecm.collector.web.arguments import attachment, choice, named_channel, number
from edgecm.diagnosis.waveforms import demodulation_band
from edgecm.dsp.amplitude import FINE, AmplitudeSpectrum, velocity_waveform
from edgecm.dsp.waterfall import STEP_DB, as_levels, shown_range
from edgecm.model.frequency_table import frequency_table
from edgecm.model.machine import machine_for
from edgecm.model.waveform import SentWaveform, nearest_in_speed
from edgecm.wire.evidence import as_file, samples_in, waveform_in

_QUANTITIES = {"acceleration": "g", "velocity": "mm/s"}
_MOST_SISTERS = 200
_COLUMNS, _MOST_ROWS, _FEWEST_ROWS, _MOST_SAMPLES = 800, 370, 40, 370 * 16384
_LEAST_RPM = 1e-3


class ViewerRoutes:
    def __init__(self, database: Database, diagnoser: EvidenceDiagnoser, settings: CollectorSettings) -> None:
        self._database, self._diagnoser, self._settings = database, diagnoser, settings
        self.routes = [
            Route("/api/waveforms", self._list),
            Route("/api/waveform", self._about),
            Route("/api/spectrum", self._curve),
            Route("/api/waterfall", self._waterfall),
            Route("/api/evidence", self._download),
        ]

    def _list(self, request: Request) -> Response:
        with self._database.reading() as connection:
            channel = named_channel(connection, request)
            listed = waveforms.listed(connection, channel.id)
            keys = [key for key in queries.last_contacts(connection) if not self._settings.is_retired(key)]
        positions = self._settings.positions({*keys, channel.key})
        sisters = sorted(
            key for key in keys if positions[key] == positions[channel.key] and key != channel.key
        )
        machine = machine_for(self._diagnoser.machines, channel.key.asset)
        return JSONResponse(
            {
                "waveforms": [self._entry(channel, each) for each in listed],
                "sisters": [key._asdict() for key in sisters[:_MOST_SISTERS]],
                "frequencies": [each._asdict() for each in frequency_table(machine, channel.key.channel)]
                if machine
                else [],
            }
        )

    def _about(self, request: Request) -> Response:
        with self._database.reading() as connection:
            channel = named_channel(connection, request)
            listed = _asked(connection, channel, request)
            message = waveforms.message_of(connection, listed)
            diagnosed = self._diagnoser.diagnosed(connection, channel, listed)
            references = queries.references_for(connection, channel, listed)
        waveform, diagnosis = waveform_in(message), diagnosed["diagnosis"]
        line_hz = waveform.impacts_hz or (diagnosis["frequency_hz"] if diagnosis else None)
        reference = nearest_in_speed(((each, each.rpm) for each in references), listed.rpm)
        about = {
            **self._entry(channel, listed),
            **{name: diagnosed[name] for name in ("reason", "rate_hz", "duration_s")},
            "conditions": conditions if isinstance(conditions := message.get("conditions"), dict) else {},
            "diagnosis": diagnosis and {name: diagnosis[name] for name in ("verdict", "part", "reason")},
            "line_hz": line_hz,
            "band_hz": demodulation_band(waveform, line_hz),
            "reference": reference and reference.digest,
        }
        return JSONResponse(about)

    def _curve(self, request: Request) -> Response:
        """`values` start at `start` and lie `step` apart, in seconds for a waveform and otherwise in Hz."""
        view = choice(request, "view", ("spectrum", "envelope", "waveform"))
        with self._database.reading() as connection:
            listed = _asked(connection, named_channel(connection, request), request)
            waveform = waveform_in(waveforms.message_of(connection, listed))
        quantity, start, step, values = _quantity(request, view), 0.0, 1 / waveform.rate_hz, waveform.samples
        if view != "waveform":
            if not (spectrum := _spectrum(request, view, waveform, FINE)):
                raise HTTPException(
                    400, f"The band is beyond this waveform's {waveform.rate_hz / 2:g} Hz, or too narrow."
                )
            step, values = spectrum.step_hz, spectrum.amplitudes
        elif quantity == "velocity":
            start, values = velocity_waveform(values, waveform.rate_hz)
        unit = _QUANTITIES[quantity] + " RMS" * (view != "waveform")
        digits = 6 - int(np.log10(max(abs(values).max(), 1e-30)))
        curve = {"start": start, "step": step, "unit": unit, "values": values.round(digits).tolist()}
        return Response(to_json(curve), media_type="application/json")

    def _waterfall(self, request: Request) -> Response:
        view, axis = (
            choice(request, "view", ("spectrum", "envelope")),
            choice(request, "axis", ("hz", "orders")),
        )
        low, high = number(request, "low", axis) or 0, number(request, "high", axis)
        if high is None or not 0 <= low < high:
            raise HTTPException(400, "The query needs `high`, above `low`.")
        edges, rows, amplitudes = np.linspace(low, high, _COLUMNS + 1), [], []
        with self._database.reading() as connection:
            channel = named_channel(connection, request)
            listed = waveforms.listed(connection, channel.id)
            shown = _spread([each for each in listed if axis == "hz" or self._rpm(channel, each)])
            for each, message in zip(shown, waveforms.messages_of(connection, shown), strict=True):
                if spectrum := _spectrum(request, view, waveform_in(message), 1):
                    per_unit_hz = 1 if axis == "hz" else (self._rpm(channel, each) or 0) / 60
                    amplitudes.append(spectrum.peaks_between(edges * per_unit_hz))
                    rows.append(self._entry(channel, each))
        levels, top = as_levels(np.reshape(amplitudes, (-1, _COLUMNS)))
        scale = {
            "top": top,
            "step_db": STEP_DB,
            "shown": shown_range(levels),
            "unit": f"{_QUANTITIES[_quantity(request, view)]} RMS",
        }
        picture = {"columns": _COLUMNS, "levels": base64.b64encode(levels.tobytes()).decode()}
        return JSONResponse({"rows": rows, "of": len(listed), "low": low, "high": high, **scale, **picture})

    def _download(self, request: Request) -> Response:
        with self._database.reading() as connection:
            channel = named_channel(connection, request)
            if "id" in request.query_params:
                found = [_asked(connection, channel, request)]
            elif not (found := waveforms.latest_evidence(waveforms.listed(connection, channel.id))):
                raise HTTPException(404, "No such evidence has been stored.")
            message = waveforms.message_of(connection, found[0])
        headers = attachment([message["kind"], message["health"], *channel.key], "npz")
        return Response(as_file(message, samples_in(message)), 200, headers, "application/zip")

    def _entry(self, channel: StoredChannel, listed: ListedWaveform) -> dict[str, Any]:
        own = {name: getattr(listed, name) for name in ("time", "purpose", "health")}
        return {"id": listed.digest, **own, "rpm": self._rpm(channel, listed)}

    def _rpm(self, channel: StoredChannel, listed: ListedWaveform) -> float | None:
        """`None` if there can be no orders."""
        machine = machine_for(self._diagnoser.machines, channel.key.asset)
        rpm = abs((machine.rpm if machine and listed.rpm is None else listed.rpm) or 0)
        return rpm if rpm >= _LEAST_RPM else None


def _asked(connection: Connection, channel: StoredChannel, request: Request) -> ListedWaveform:
    """By default the latest."""
    for each in reversed(waveforms.listed(connection, channel.id)):
        if request.query_params.get("id", each.digest) == each.digest:
            return each
    raise HTTPException(404, "No such waveform has been stored.")


def _quantity(request: Request, view: str) -> str:
    """Impacts are in the acceleration, so the envelope is always of that."""
    quantity = choice(request, "quantity", list(_QUANTITIES))
    return "acceleration" if view == "envelope" else quantity


def _spectrum(request: Request, view: str, waveform: SentWaveform, padding: int) -> AmplitudeSpectrum | None:
    """`None` if the band holds too few of its lines."""
    if view == "spectrum":
        spectrum = AmplitudeSpectrum.of(waveform.samples, waveform.rate_hz, padding)
        return spectrum.as_velocity() if _quantity(request, view) == "velocity" else spectrum
    low_hz, high_hz = number(request, "band_low", "Hz") or 0, number(request, "band_high", "Hz")
    high_hz = waveform.rate_hz / 2 if high_hz is None else min(high_hz, waveform.rate_hz / 2)
    if low_hz < 0 or (high_hz - low_hz) * len(waveform.samples) / waveform.rate_hz < 4:
        return None
    return AmplitudeSpectrum.of_envelope(waveform.samples, waveform.rate_hz, (low_hz, high_hz), padding)


def _spread(listed: Sequence[ListedWaveform]) -> list[ListedWaveform]:
    """No more than can be transformed in a fraction of a second, with the first and the last."""
    longest = max((each.n_samples for each in listed), default=1)
    n_rows = min(len(listed), _MOST_ROWS, max(_MOST_SAMPLES // longest, _FEWEST_ROWS))
    return [listed[round(at)] for at in np.linspace(0, len(listed) - 1, n_rows)]
