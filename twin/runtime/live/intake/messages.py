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
_AttributeName = Annotated[str, Field(pattern=r"^[^@]", max_length=200)]  # @ marks the controller's own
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
    attributes: dict[_AttributeName, Annotated[str, Field(max_length=200)] | int] = Field({}, max_length=50)
    """Further facts, such as the carrier, for a conveyor's rules."""

    @property
    def _facts(self) -> tuple[tuple[str, str], ...]:
        return tuple((name, str(value)) for name, value in sorted(self.attributes.items()))

    def accepted_at(self, now: float) -> Order:
        facts = self._facts
        lines = tuple(Line(**vars(line), attributes=facts) for line in self.lines)
        due = None if self.due_in_seconds is None else now + self.due_in_seconds
        return Order(self.id, lines, now, due, self.priority)

    def digest(self) -> str:
        """Of the lines and attributes alone: a WMS that sends an order again has less time left for it."""
        lines = self.model_dump_json(include={"lines"}, exclude_defaults=True)
        lines += repr(self._facts) if self.attributes else ""
        return hashlib.sha256(lines.encode()).hexdigest()[:16]


class Submission(Strict):
    """Taken whole, or not at all."""

    orders: list[NewOrder] = Field(min_length=1, max_length=MAX_ORDERS)


class LineStatus(Strict):
    sku: str
    quantity: int
    done: int
    """How many of the pieces the equipment has confirmed."""
    place: str
    """Where the line's goods are, such as `sorter, lane 3`. Empty if they have not moved."""


class OrderStatus(Strict):
    """Times are plant seconds."""

    id: str
    status: str
    """open, completed, held or cancelled."""
    accepted_at: float | None = None
    ended_at: float | None = None
    ended_on: str | None = None
    """When it ended, in ISO 8601."""
    reason: str = ""
    """Why it was held, or what keeps an open one waiting."""
    cells: list[str] = []
    """The cells that have it, or will have it next."""
    lines: list[LineStatus] = []
    attempt: int = 1
    """One more after each retry."""


class Orders(Strict):
    orders: list[OrderStatus]
    next: str | None
    """Send this as `after` for the next page. Null on the last."""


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
    journal: str
    """The id of the sequence that the number belongs to."""
    id: str
    status: str
    """completed, held or cancelled."""
    ended_at: float | None
    ended_on: str | None
    """In ISO 8601."""
    reason: str
    lines: list[LineStatus]


class Events(Strict):
    events: list[Event]
    journal: str
    """If this is not the id that you last saw, the controller has a new journal, and counts from 1 again."""


class Step(Strict):
    time: float
    """In plant seconds."""
    on: str | None = None
    """In ISO 8601."""
    cell: str = ""
    role: str
    """report, command, input, action or event."""
    name: str
    text: str
    reason: str = ""
    actor: str = ""


class Trace(Strict):
    id: str
    kind: str
    """order, tote or tray."""
    steps: list[Step]
    """The oldest first."""
    earlier: bool
    """There were more steps before these."""


class Match(Strict):
    id: str
    kind: str
    """order, tote or tray."""
    status: str | None = None
    """Of an order."""


class Matches(Strict):
    matches: list[Match]
    more: bool
    """Not all are listed; give more of the id."""


class StockPlace(Strict):
    cell: str
    place: str
    tray: int | None = None


class Stock(Strict):
    """Where the controller believes a SKU to be. It does not count pieces."""

    sku: str
    places: list[StockPlace]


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
    if error["type"] == "string_pattern_mismatch":  # only _AttributeName has a pattern
        return f"{place:.100}: an attribute's name may not be empty or begin with @"
    return f"{place:.100}: {error['msg'].removeprefix('Value error, ')}"
