"""Each bearing, gear and shaft against its own healthy state."""
