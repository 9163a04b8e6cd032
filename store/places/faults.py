"""Why storage failed: whether that can pass by itself, and what its user can do."""

import errno
import socket
import ssl
from collections.abc import Iterator, Mapping

from store.schema import StoreError


class StoreUnavailableError(StoreError):
    """The storage itself failed: it is full, read-only, or out of reach."""

    exit_status = 1


class FullError(StoreUnavailableError):
    """The disk is full, or a quota has been reached."""


class OutageError(StoreUnavailableError):
    """A failure that can pass, such as a lost connection or a busy server."""

    #: What the storage said, with no advice.
    cause = ""


class ReplacedError(OSError):
    """The cube under a dataset is no longer the one that it was opened on."""

    @classmethod
    def of(cls, name: str) -> "ReplacedError":
        return cls(
            f"{name} was replaced or removed after this dataset was opened; use the dataset of "
            "the latest sweep.run, or give each run its own out"
        )


class DamagedError(StoreError):
    """Bytes of the cube were read and are wrong, or the store says that a key is missing."""

    exit_status = 1


class InUseError(OSError):
    """Windows went on refusing a file, as it does while another program has that open."""


class KeyFailedError(Exception):
    """S3 failed on one key of a bulk delete. It has an answer, as botocore's errors do."""

    def __init__(self, failure: Mapping[str, str]) -> None:
        self.strerror = f"it refused to delete {failure.get('Key')} ({failure.get('Code')})"
        self.response = {"Error": failure}


class RenewedError(Exception):
    """The store refused credentials that have since been renewed."""

    strerror = "the credentials were renewed"


_NETWORK_ERRNOS = {
    errno.EHOSTDOWN,
    errno.EHOSTUNREACH,
    errno.ENETDOWN,
    errno.ENETRESET,
    errno.ENETUNREACH,
    errno.ESTALE,
}
#: A share's name is gone, the network failed, it timed out, or it cannot be reached.
_NETWORK_WINERRORS = {53, 59, 64, 121, 1231}
#: Those of botocore, aiohttp, requests and Azure, by name, since each may not be installed.
_NETWORK_CLASSES = {
    "ClientConnectionError",
    "ClientPayloadError",
    "ConnectionError",
    "HTTPClientError",
    "IncompleteRead",
    "IncompleteReadError",
    "ResponseParserError",
    "ServiceRequestError",
    "ServiceResponseError",
}
_BUSY_STATUSES = {408, 429, *range(500, 600)} - {501, 505, 507}
#: S3 sends these with the status of a bad request, or with none, for one key of many.
_BUSY_CODES = {
    *("OperationAborted", "RequestTimeout", "Throttling", "ThrottlingException"),
    *("InternalError", "ServiceUnavailable", "SlowDown"),
    *("BadDigest", "IncompleteBody", "XAmzContentSHA256Mismatch"),  # damaged on the way
}
_EXPIRED_CODES = {"ExpiredToken", "TokenRefreshRequired"}
_FULL_ERRNOS, _FULL_STATUS = {errno.ENOSPC, errno.EDQUOT, errno.EFBIG}, 507


def _chain(error: BaseException | None) -> Iterator[BaseException]:
    """File systems wrap their libraries' errors, which say more."""
    while error is not None:
        yield error
        error = error.__cause__


def _answer(error: BaseException) -> tuple[int | None, str | None]:
    """Return the HTTP status and error code behind an error, or Nones if no server answered."""
    for link in _chain(error):
        if isinstance(response := getattr(link, "response", None), dict):
            status = response.get("ResponseMetadata", {}).get("HTTPStatusCode")
            return status, response.get("Error", {}).get("Code")
        for name in ("status", "status_code", "code"):
            if isinstance(status := getattr(link, name, None), int) and 400 <= status < 600:
                return status, None
    return None, None


def is_busy(error: BaseException) -> bool:
    """Whether a server answered that it cannot do it now."""
    status, code = _answer(error)
    return status in _BUSY_STATUSES or code in _BUSY_CODES or isinstance(error, RenewedError)


def is_denied(error: BaseException) -> bool:
    """Whether a server may have refused the credentials. To a HEAD it gives only the status."""
    return _answer(error)[0] in (400, 401, 403)


def is_expired(error: BaseException) -> bool:
    return _answer(error)[1] in _EXPIRED_CODES


def is_unreachable(error: BaseException) -> bool:
    """Return whether the network failed before any server answered, certificates aside."""
    if any(isinstance(link, ssl.SSLCertVerificationError) for link in _chain(error)):
        return False
    return _answer(error) == (None, None) and any(
        isinstance(link, TimeoutError | socket.gaierror)
        or getattr(link, "errno", None) in _NETWORK_ERRNOS
        or getattr(link, "winerror", None) in _NETWORK_WINERRORS
        or any(kind.__name__ in _NETWORK_CLASSES for kind in type(link).__mro__)
        for link in _chain(error)
    )


def _is_full(error: BaseException) -> bool:
    return getattr(error, "errno", None) in _FULL_ERRNOS or _answer(error)[0] == _FULL_STATUS


def comes_from_full_store(error: BaseException | None) -> bool:
    """Return whether this is a `FullError`, or was raised to report one that a worker met."""
    while error is not None and not isinstance(error, FullError):
        error = error.__context__
    return error is not None


def cause_of(error: BaseException) -> str:
    cause = getattr(error, "strerror", None) or f"{type(error).__name__}: {error}"
    return str(cause).rstrip(".: ")


def _cure(error: BaseException) -> str:
    """Return the advice for a failure that will not pass by itself."""
    _, code = _answer(error)
    if isinstance(error, InUseError):
        return "Close the program that has it open, or restore access to it."
    if code in _EXPIRED_CODES:
        return "Renew the credentials."
    if code == "NoSuchBucket":
        return "Make the bucket, or name another."
    return "Restore access to the store: check the path, the permissions and the credentials."


def worded(error: BaseException, action: str, waited: float = 0) -> StoreUnavailableError:
    """Return the error to show for a failure of storage, with its cause and its cure.

    `action` is what could not be done, such as "write to c.zarr".
    """
    fact = f"cannot {action}: {cause_of(error)}"
    if _is_full(error):
        return FullError(f"{fact}. Free some space.")
    if not (is_busy(error) or is_unreachable(error)):
        return StoreUnavailableError(f"{fact}. {_cure(error)}")
    if waited:
        fact += f", still after {waited:g} s"
    outage = OutageError(f"{fact}. Check the store's address and the network, and try again.")
    outage.cause = cause_of(error)
    return outage
