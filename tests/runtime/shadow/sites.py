"""Sites whose control systems know nothing of ours: no code of the product decides or moves a tote here."""

from collections import deque
from random import Random
from typing import NamedTuple

from twin.core.orders import Line, Order
from twin.files.orders import OrderFile

ROUND, REJECT = 0, 999


class Decided(NamedTuple):
    time: float
    label: str
    to: object
    point: str = ""
    planted: bool = False


def order_file(orders):
    made = tuple(
        Order(name, tuple(Line("x", barcode=label, attributes=facts) for label in labels))
        for name, labels, facts in orders
    )
    return OrderFile(made, sum(len(each.lines) for each in made), 0, ())


class SorterSite:
    """First come, first served, but with waves of its own, any free chute, and chutes numbered from 101.

    With ``planted``, every so many totes of an order that has a chute go to another, unnoticed.
    """

    def __init__(self, seed, orders=40, chutes=4, planted=0, unread=0.03, named=False):
        random = self._random = Random(seed)
        self.chutes, self._planted, self._unread = list(range(101, 101 + chutes)), planted, unread
        self.orders = {}
        for number in range(orders):
            size = random.randint(2, 6)
            labels = [f"K{number}/{n + 1}" if named else f"{random.getrandbits(40):013}" for n in range(size)]
            self.orders[f"K{number}"] = labels

    @property
    def file(self):
        return order_file((name, labels, ()) for name, labels in self.orders.items())

    def decisions(self):
        random, names = self._random, list(self.orders)
        random.shuffle(names)
        order_of = {label: name for name, labels in self.orders.items() for label in labels}
        left = {name: len(labels) for name, labels in self.orders.items()}
        loop, chute_of, now, sent = deque(), {}, 0.0, 0
        while names or loop:
            if len(loop) < 12 and names:
                wave, names = names[:7], names[7:]
                totes = [label for name in wave for label in self.orders[name]]
                loop.extend(random.sample(totes, len(totes)))
            label, now = loop.popleft(), now + 3
            order, free = order_of[label], [each for each in self.chutes if each not in chute_of.values()]
            if random.random() < self._unread:
                loop.append(label)
                yield Decided(now, "", REJECT)
            elif order in chute_of or free:
                settled = len(self.orders[order]) - left[order] >= 2
                chute = chute_of.setdefault(order, random.choice(free or [0]))
                left[order], sent = left[order] - 1, sent + settled
                if not left[order]:
                    del chute_of[order]
                astray = bool(self._planted and settled and sent % self._planted == 0)
                wrong = random.choice([each for each in self.chutes if each != chute])
                yield Decided(now, label, wrong if astray else chute, planted=astray)
            else:
                loop.append(label)
                yield Decided(now, label, ROUND)


class ConveyorSite:
    """The example conveyor, sorted by carrier from a table of its own. Some totes find their dock full."""

    def __init__(self, seed, totes=150, planted=0):
        random = self._random = Random(seed)
        self._planted = planted
        carriers = ("Northwind", "Southbound", "Local")
        self.carriers = {f"{7000 + number}": random.choice(carriers) for number in range(totes)}

    @property
    def file(self):
        return order_file(
            (f"S{label}", [label], (("carrier", each),)) for label, each in self.carriers.items()
        )

    def decisions(self):
        random, docks = self._random, {"N": "dock1", "S": "dock2", "L": "dock3"}
        found = []
        for number, label in enumerate(random.sample(list(self.carriers), len(self.carriers)), 1):
            now, dock = 4.0 * number, docks[self.carriers[label][0]]
            if random.random() < 0.03:
                found.append(Decided(now, "", "hospital", "scan"))
            elif self._planted and number % self._planted == 0:
                wrong = random.choice([each for each in (*docks.values(), "hospital") if each != dock])
                found.append(Decided(now, label, wrong, "scan", planted=True))
            else:
                laps = 2 if random.random() < 0.1 else 1
                found += [Decided(now + 54.5 * lap, label, dock, "scan") for lap in range(laps)]
        return sorted(found)


def as_csv(decisions):
    return "time,label,to\n" + "".join(f"{each.time},{each.label},{each.to}\n" for each in decisions)
