"""The wind, and the speed and load that it gives."""

import numpy as np
from numpy.typing import NDArray

MIN_RPM, MAX_RPM = 700.0, 1160.0
MIN_RMS_G, MAX_RMS_G = 0.2, 2.1

# In standard deviations of the wind: a turbine stands still about a tenth of the time.
_CUT_IN, _RATED = -1.3, 1.3
_PERIODS_S = np.geomspace(60, 10 * 86400, 24)


class Wind:
    """Gusts to weather fronts as a sum of slow waves, so that any moment can be asked for in any order."""

    def __init__(self, random: np.random.Generator) -> None:
        self._angular = 2 * np.pi / (_PERIODS_S * random.uniform(0.8, 1.25, len(_PERIODS_S)))
        self._phases = random.uniform(0, 2 * np.pi, len(_PERIODS_S))
        weights = _PERIODS_S**0.2
        self._amplitudes = weights * np.sqrt(2 / (weights**2).sum())

    def drive(self, times_s: NDArray[np.float64]) -> NDArray[np.float64]:
        """From 0 at cut-in to 1 at rated power. Below 0 the turbine is idle."""
        wind = (np.sin(times_s[:, None] * self._angular + self._phases) * self._amplitudes).sum(axis=1)
        return np.asarray(np.minimum((wind - _CUT_IN) / (_RATED - _CUT_IN), 1))


def speed_rpm(drive: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.where(drive < 0, 0, MIN_RPM + (MAX_RPM - MIN_RPM) * drive)


def load_rms_g(drive: NDArray[np.float64]) -> NDArray[np.float64]:
    """The healthy machine's vibration. Power, and so load, grows faster than speed."""
    return np.where(drive < 0, 0, MIN_RMS_G + (MAX_RMS_G - MIN_RMS_G) * np.abs(drive) ** 1.5)
