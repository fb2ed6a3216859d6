"""What a WMS sends and gets back. HTTP and MQTT carry the same JSON."""

import hashlib
from typing import Annotated, Literal, TypeVar

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError
from pydantic_core import ErrorDetails

from twin.core.orders import Line, Order

MAX_REQUEST_BYTES = 256 * 1024
MAX_ORDERS = 1000

Problem = Literal["invalid", "unknown", "conflict", "too-large", "too-fast", "unavailable"]


class Refusal(Exception):
    """A request that was not acknowledged. With ``retry_seconds``, the same one may succeed later."""

    def __init__(self, problem: Problem, detail: str, retry_seconds: float | None = None) -> None:
        super().__init__(detail)
        self.reply = Refused(error=problem, detail=detail, retry_seconds=retry_seconds)


def _printable(text: str) -> str:
    if text != text.strip() or not text.isprintable():
        raise ValueError("may not hold control characters, or begin or end with a space")
    return text


Identifier = Annotated[str, Field(min_length=1, max_length=200), AfterValidator(_printable)]
_Place = Annotated[int, Field(ge=1, le=65_535)]


class Strict(BaseModel):
    """An id sent as a number has already lost its leading zeros, so nothing is converted."""

    model_config = ConfigDict(
        extra="forbid", strict=True, allow_inf_nan=False, use_attribute_docstrings=True, defer_build=True
    )


class NewLine(Strict):
    sku: Identifier
    quantity: int = Field(1, ge=1, le=10**9)
    aisle: _Place | None = None
    position: _Place | None = None
    barcode: Identifier | None = None
    """The label of the tote that carries this line."""


class NewOrder(Strict):
    id: Identifier
    lines: list[NewLine] = Field(min_length=1, max_length=1000)
    priority: int = Field(0, ge=-1000, le=1000)
    """Higher is more urgent."""
    due_in_seconds: float | None = Field(None, ge=-1e9, le=1e9)
    """Plant time from acceptance."""

    def accepted_at(self, now: float) -> Order:
        lines = tuple(Line(**vars(line)) for line in self.lines)
        due = None if self.due_in_seconds is None else now + self.due_in_seconds
        return Order(self.id, lines, now, due, self.priority)

    def digest(self) -> str:
        """Of the lines alone: a WMS that sends an order again has less time left for it."""
        lines = self.model_dump_json(include={"lines"}, exclude_defaults=True)
        return hashlib.sha256(lines.encode()).hexdigest()[:16]


class Submission(Strict):
    """Taken whole, or not at all."""

    orders: list[NewOrder] = Field(min_length=1, max_length=MAX_ORDERS)


class OrderStatus(Strict):
    """Times are plant seconds."""

    id: str
    status: str
    """open, completed, held or cancelled."""
    accepted_at: float | None = None
    ended_at: float | None = None
    reason: str = ""
    """Why it was held."""
    cells: list[str] = []
    """The cells that have it, or will have it next."""


class Receipt(Strict):
    id: str
    status: str
    repeat: bool
    """It had been accepted before, and nothing was done."""


class Receipts(Strict):
    orders: list[Receipt]


class Event(Strict):
    """An order has ended."""

    number: int
    """Counts from 1 without a gap, across restarts."""
    id: str
    status: str
    """completed, held or cancelled."""
    ended_at: float | None
    reason: str


class Events(Strict):
    events: list[Event]


class Refused(Strict):
    error: Problem
    detail: str
    retry_seconds: float | None = None


ModelT = TypeVar("ModelT", bound=Strict)


def check_size(size_bytes: int) -> None:
    if size_bytes > MAX_REQUEST_BYTES:
        raise Refusal("too-large", f"a request holds at most {MAX_REQUEST_BYTES:,} bytes; split it")


def parse(model: type[ModelT], payload: bytes) -> ModelT:
    check_size(len(payload))
    try:
        return model.model_validate_json(payload.removeprefix(b"\xef\xbb\xbf"))  # .NET likes to send the mark
    except ValidationError as invalid:
        errors = invalid.errors(include_url=False, include_input=False)[:5]
        raise Refusal("invalid", "; ".join(map(_explain, errors))) from None


def _explain(error: ErrorDetails) -> str:
    place = ".".join(map(str, error["loc"])) or "request"
    return f"{place:.100}: {error['msg'].removeprefix('Value error, ')}"
