"""The colours of the statuses, the same in pictures and on the page."""

from store.schema import Status

STATUS_COLOURS = {
    Status.PENDING: "#e4e7ec",
    Status.OK: "#2a9d8f",
    Status.INVALID: "#6b7280",
    Status.FAILED: "#d92d20",
    Status.IMPRECISE: "#f79009",
}
