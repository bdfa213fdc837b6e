"""How the indicators are computed."""
