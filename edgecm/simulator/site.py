"""The weather at a site, and what a pitch-controlled 2 MW turbine does in it. Any moment can be asked for."""

from typing import Literal, NamedTuple

import numpy as np

from edgecm.common.units import Doubles

HOUR_S, DAY_S, YEAR_S = 3600, 86400, 365.25 * 86400
RATED_RPM, RATED_KW = 1800.0, 2000.0

# Wind speeds in m/s. The rotor keeps its tip-speed ratio between the middle two, so the speed saturates
# at 42 % of rated power.
_CUT_IN, _SLOWEST, _FASTEST, _RATED, _CUT_OUT = 3.5, 5.25, 9.0, 12.0, 25.0
_MEAN_WIND, _WINTER_WIND, _TURBULENCE = 7.5, 0.15, 0.12
_OVERSPEED_RPM_PER_M_S = 12  # the pitch control lags behind a gust
# The air, in °C: its mean, the amplitudes of the year and the day, and the weather's standard deviation.
_AIR_C, _YEAR_C, _DAY_C, _WEATHER_C = 6, 12, 4, 4.5
# The gearbox follows the air in part, since its cooler has a thermostat, and the load of the last two hours.
_GEARBOX_C, _SHARE_OF_AIR, _LOAD_C = 35, 0.7, 18
_HEATING_AGES_S = np.array([600, 1800, 3600, 7200])
_HEATING_WEIGHTS = np.array([0.35, 0.3, 0.22, 0.13])
# Each slot of so many seconds has one by this chance, which lasts from so long to so long.
_CURTAILMENT = (DAY_S, 0.2, 2 * HOUR_S, 12 * HOUR_S)
_TRANSIENTS = {"yaw": (600, 0.45, 15, 90), "brake": (2 * HOUR_S, 0.5, 5, 20)}

Transient = Literal["yaw", "brake"]


class Operation(NamedTuple):
    rpm: Doubles
    power_kw: Doubles


class _Fluctuation:
    """Nearly Gaussian, of unit variance, as a sum of waves. The longer ones are stronger, as in weather."""

    def __init__(self, random: np.random.Generator, shortest_s: float, longest_s: float) -> None:
        periods_s = np.geomspace(shortest_s, longest_s, 24) * random.uniform(0.85, 1.18, 24)
        self._angular, self._phases = 2 * np.pi / periods_s, random.uniform(0, 2 * np.pi, 24)
        self._amplitudes = periods_s**0.3 * np.sqrt(2 / (periods_s**0.6).sum())

    def __call__(self, times_s: Doubles | float) -> Doubles:
        return np.asarray(np.sin(np.multiply.outer(times_s, self._angular) + self._phases) @ self._amplitudes)


class Site:
    """Times count from the turbine's first day, which falls in a season that depends on the seed."""

    def __init__(self, seed: int) -> None:
        self._seed, random = seed, np.random.default_rng([seed, 1])
        self._winter_s = random.uniform(0, YEAR_S)
        self._east, self._north = (_Fluctuation(random, HOUR_S, 14 * DAY_S) for _ in range(2))
        self._gusts, self._weather = _Fluctuation(random, 20, 600), _Fluctuation(random, DAY_S, 30 * DAY_S)

    def operation(self, times_s: Doubles) -> Operation:
        """Both are 0 while the turbine stands still."""
        rayleigh = np.hypot(self._east(times_s), self._north(times_s)) / np.sqrt(np.pi / 2)
        mean = _MEAN_WIND * (1 + _WINTER_WIND * self._winter(times_s)) * rayleigh
        wind = mean * (1 + _TURBULENCE * self._gusts(times_s))
        rpm = RATED_RPM * wind.clip(_SLOWEST, _FASTEST) / _FASTEST
        rpm += _OVERSPEED_RPM_PER_M_S * (wind - mean).clip(0) * (wind / _FASTEST - 1).clip(0, 1)
        density = 288 / (273 + self._air_c(times_s))
        power = (density * (wind / _RATED) ** 3).clip(0, 1)
        if curtailment := self._event(0, float(times_s[-1]), *_CURTAILMENT):
            power = np.minimum(power, curtailment.uniform(0.2, 0.7))
            rpm = np.minimum(rpm, RATED_RPM * curtailment.choice([0.85, 1.1]))  # half are to reduce noise
        is_running = (mean > _CUT_IN) & (mean < _CUT_OUT)
        return Operation(rpm * is_running, RATED_KW * power * is_running)

    def temperature_c(self, time_s: float) -> float:
        """Of the gearbox."""
        load = self.operation(time_s - _HEATING_AGES_S).power_kw @ _HEATING_WEIGHTS / RATED_KW
        return float(_GEARBOX_C + _SHARE_OF_AIR * self._air_c(time_s) + _LOAD_C * load)

    def is_during(self, transient: Transient, time_s: float) -> bool:
        return bool(self._event(1 + list(_TRANSIENTS).index(transient), time_s, *_TRANSIENTS[transient]))

    def _winter(self, times_s: Doubles | float) -> Doubles:
        return np.asarray(np.cos(2 * np.pi * (times_s - self._winter_s) / YEAR_S))

    def _air_c(self, times_s: Doubles | float) -> Doubles:
        night = np.cos(2 * np.pi * (times_s - 4 * HOUR_S) / DAY_S)
        weather_c = _WEATHER_C * self._weather(times_s)
        return np.asarray(_AIR_C - _YEAR_C * self._winter(times_s) - _DAY_C * night + weather_c)

    def _event(
        self, kind: int, time_s: float, slot_s: float, chance: float, shortest_s: float, longest_s: float
    ) -> np.random.Generator | None:
        """The random numbers of the event that is going on, if one is."""
        random = np.random.default_rng([self._seed, 2, kind, int(time_s // slot_s) % 2**32])
        happens, length_s = random.random() < chance, random.uniform(shortest_s, longest_s)
        since_s = time_s % slot_s - random.uniform(0, slot_s - length_s)
        return random if happens and 0 <= since_s < length_s else None
