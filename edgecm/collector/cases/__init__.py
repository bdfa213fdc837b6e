"""Cases: one for each fault, from its first warning to what the inspection found."""
