"""One channel's life: blocks, quality, gating, commissioning and indicators. No I/O and no clock."""
