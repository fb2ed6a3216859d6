"""What a kind of cell tells a shadow: how to weigh another controller's choice, and how to read a log."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Literal, NamedTuple

from twin.core.control import Control, Decision
from twin.core.orders import Order
from twin.core.signals import Message
from twin.core.tags import fit


class Verdict(NamedTuple):
    """``equal`` is another choice that is as good as ours, and ``unknown`` one that we cannot judge.

    A ``suspect`` one is unknown until the control lists its number among the ``upheld``: then it differs.
    """

    kind: Literal["same", "equal", "differs", "unknown", "suspect"]
    cause: str = ""
    number: int = 0


SAME = Verdict("same")
NO_ORDER = Verdict("unknown", "we have no order with this label")


class Answered(NamedTuple):
    """What an answer to a scan adds to the site's figures. ``again``: the tote has been round before."""

    label: str
    place: str
    again: bool


class LogRow(NamedTuple):
    """``point`` and ``to`` are our numbers."""

    number: int
    label: str
    point: int
    to: int


class Shadowing:
    """The default: a command is compared with ours as it stands, and every report is needed for that."""

    follower: ClassVar[type[Control[Any, Any]] | None] = None
    """Replaces the control where ``followed_without`` channels are unseen."""
    followed_without: ClassVar[Collection[str]] = ()
    spare: ClassVar[Collection[str]] = ()
    """Further reports that a comparison can do without."""
    worth: ClassVar[Mapping[str, str]] = {}
    """What binding each channel would add, the most first."""
    scan_and_answer: ClassVar[tuple[str, str] | None] = None
    """The channels that one row of a log stands for."""
    pulls_orders: ClassVar[bool] = False
    """Its made-up orders come whenever it has room, so their times are no arrivals."""

    def __init__(self, config: Any) -> None:
        self.config = config

    def judge(self, control: Any, theirs: Message | None, ours: Decision | None) -> Verdict | None:
        """Called before ``theirs`` is committed. None leaves it to the comparison of their fields."""
        return None

    def early(self, control: Any, theirs: Message) -> Decision | None:
        """Our answer to the same question from the little that we know, while the control is not sure."""
        return None

    def foreign_order(self, control: Any) -> str:
        """One of the incumbent's orders, if the control stays unsure because it does not expect them."""
        return ""

    def passes_by(self, labels: Sequence[str]) -> str:
        """Why an order with these totes is not expected in the cell, if it is not."""
        return ""

    def advice(self, cell: str, passed_over: Mapping[str, int]) -> Sequence[str]:
        """How the plant file would let more be compared, given the count of each cause."""
        return ()

    def upheld(self, control: Any) -> Sequence[int]:
        """The suspect verdicts that the last command has proved right."""
        return ()

    def answered(self, control: Any, theirs: Message) -> Answered | None:
        return None

    def translated(self, control: Any, message: Message) -> Message:
        """With our numbers for the site's own."""
        return message

    def site_names(self, control: Any) -> Mapping[int, str]:
        """The site's name for each of our lanes that ``translated`` has met."""
        return {}

    def confirmation(self, control: Any, answer: Message, back_in: float) -> tuple[float, Message] | None:
        """Where confirmations are unseen: the one to assume, and in how many seconds."""
        return None

    def again(self, order: Order, copy: int) -> Order:
        """Another order like this one, for the twin."""
        lines = (
            replace(each, barcode=each.barcode and fit(f"{each.barcode}~{copy}")) for each in order.lines
        )
        return replace(order, id=f"E{copy}", lines=tuple(lines))

    # Logs

    def point_named(self, text: str) -> int:
        """Raises ValueError."""
        return 0

    def places_named(
        self, texts: Mapping[str, int], unread: Mapping[str, int]
    ) -> dict[str, int | ValueError]:
        """Our number for each destination of a log. They come counted, over all totes and the unread."""
        return {}

    def messages(self, row: LogRow) -> tuple[Message, Message]:
        """The scan, and its answer."""
        raise NotImplementedError

    def order_of(self, label: str) -> str:
        """The order that a label names, if it does."""
        return ""

    def made_up(self, label: str, seed: int, cell: str) -> Order | None:
        """The made-up order that this label belongs to, if the label tells."""
        return None

    def labels_of(self, order: Order) -> Sequence[str]:
        return ()
