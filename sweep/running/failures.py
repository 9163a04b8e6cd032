"""Put what went wrong on a worker into a user's words."""

from store.journal import Journal
from store.places.faults import OutageError, StoreUnavailableError
from store.schema import StoreError
from store.writer import NotOwnerError, Writer
from sweep.running.tasks import MISFIT


def displaced(writer: Writer) -> str:
    return f"{writer.location.name} was removed, or taken over by another run."


def _is_displaced(writer: Writer) -> bool:
    try:
        return Journal(writer.location.at_once).owner() != writer.run_id
    except StoreUnavailableError:
        return False


def explain(error: BaseException, writer: Writer, address: str | None = None) -> str | None:
    """Return a message for the user about a worker's error, or None if a retry may cure it."""
    worker = f"The worker {address}" if address else "A worker"
    if str(error).startswith(MISFIT):
        return f"{worker} {str(error).removeprefix(MISFIT)}. Install this release on every worker."
    if isinstance(error, StoreError) and _is_displaced(writer):
        return displaced(writer)
    if isinstance(error, NotOwnerError):
        return (
            f"{worker} does not see the same store at {writer.location.name}, and would write to "
            "a disk of its own. Give --out a shared file system or a URL such as s3://..."
        )
    if isinstance(error, OutageError) and address is None:
        return f"{worker} reports: {error} A longer --patience waits longer."
    if isinstance(error, StoreError):
        return f"{worker} reports: {error}"
    return None
