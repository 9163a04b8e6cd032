"""The signals that ask a command to stop."""

import signal

#: Windows sends no SIGTERM. It has SIGBREAK, for Ctrl-Break.
STOP_SIGNALS = tuple(
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGBREAK") if hasattr(signal, name)
)
