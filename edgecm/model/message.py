"""The type of what is sent as a map: to the collector, or over the control socket."""

from typing import Any

Message = dict[str, Any]
