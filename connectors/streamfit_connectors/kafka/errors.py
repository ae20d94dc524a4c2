"""What brokers answer when they refuse, in words that say what to do."""

from aiokafka.errors import KafkaConnectionError, for_code

OFFSET_OUT_OF_RANGE = 1
UNKNOWN_TOPIC = 3
LEADER_NOT_AVAILABLE = 5
TOPIC_ALREADY_EXISTS = 36
INVALID_PARTITIONS = 37
INVALID_REPLICATION_FACTOR = 38
POLICY_VIOLATION = 44
INVALID_TRANSACTION_TIMEOUT = 50
CONCURRENT_TRANSACTIONS = 51
FENCED_LEADER_EPOCH = 74
TOO_LARGE = (10, 18)

_UNAUTHORIZED = (29, 30, 31, 53)
_FENCED = (47, 90)
# The protocol's retriable errors that our requests can meet. aiokafka's list lacks several.
_PASSING = {3, 5, 6, 7, 8, 9, 13, 14, 15, 16, 19, 20, 41, 51, 56, 72, 74, 75, 78, 89, 100, 103}
_NEWER_NAMES = {
    74: "FENCED_LEADER_EPOCH",
    75: "UNKNOWN_LEADER_EPOCH",
    76: "UNSUPPORTED_COMPRESSION_TYPE",
    78: "OFFSET_NOT_AVAILABLE",
    87: "INVALID_RECORD",
    89: "THROTTLING_QUOTA_EXCEEDED",
    90: "PRODUCER_FENCED",
    100: "UNKNOWN_TOPIC_ID",
    103: "INCONSISTENT_TOPIC_ID",
}

READ_ONLY_ADVICE = "--read-only (kafka.read_only) needs only Read and Describe on the input topics"


class BrokerError(ConnectionError):
    """An error code, and what it was about."""

    def __init__(self, code: int, about: str) -> None:
        known = for_code(code)
        name = _NEWER_NAMES.get(code, known.message if known.errno == code else f"error {code}")
        super().__init__(f"{about} ({name})")
        self.code = code


class Denied(BrokerError):
    """An ACL is missing."""

    def __init__(self, code: int, permission: str) -> None:
        super().__init__(code, f"we lack the permission {permission}")


class Fenced(BrokerError):
    """Another owner has started under our transactional id."""


def check(code: int, operation: str, resource: str) -> None:
    """Raise unless the code is 0. The request needed that ACL operation on that resource."""
    if code in _UNAUTHORIZED:
        raise Denied(code, f"{operation} on {resource}")
    if code in _FENCED:
        raise Fenced(code, "the broker refused us as a former owner")
    if code:
        raise BrokerError(code, f"{resource} is not available")


def may_pass(error: Exception) -> bool:
    """Whether the same request may succeed later."""
    if isinstance(error, BrokerError):
        return error.code in _PASSING
    return isinstance(error, OSError | KafkaConnectionError)


def describe(error: BaseException) -> str:
    """An error on one line."""
    if isinstance(error, TimeoutError):
        return "the broker did not answer in time"
    return str(error) or type(error).__name__
