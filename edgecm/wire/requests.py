"""What an analyst asks of a daemon. It rides on the receipts, so a turbine listens on no port."""

from typing import Literal

from pydantic import BaseModel

from edgecm.model.health import Health
from edgecm.wire.fields import Name

RequestAction = Literal["waveform", "accept", "rebaseline"]
MOST_IN_A_RECEIPT = 64
LONGEST_NOTE = 500


class DaemonRequest(BaseModel):
    id: Name
    asset: Name
    channel: Name
    action: str
    """A later collector may know more than `RequestAction`."""
    note: str = ""
    who: str = ""
    health: Health = "unknown"
    """What the analyst saw."""
    expires_in_s: float
    """The two clocks need not agree."""
