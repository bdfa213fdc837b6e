"""What all packages share: channel keys, health, readings, conditions, indicators, limits and machines."""
