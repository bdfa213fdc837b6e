"""The asyncio daemon: intake, backlog, worker, state, metrics and messages."""
