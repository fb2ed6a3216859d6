"""Quality and CPU time of the batching methods, on one core, after their kernels are compiled.

python -m benchmarks.batching [--seeds N] [distance] [large] [blocking] [variation]
"""

import sys
import time
from collections.abc import Callable
from statistics import fmean

from benchmarks.figures import at_most, parser_of, peak_megabytes
from twin.cells.aisles.policies import warm
from twin.files.orders import OrderFile
from twin.planning.batching.bounds import relax
from twin.planning.batching.layout import Layout
from twin.planning.batching.methods import Method, checked_batches, make_trips
from twin.planning.batching.problem import Budget, Cart, Crew, Problem, Trips
from twin.planning.batching.profile import random_orders
from twin.planning.batching.timing import evaluate
from twin.runtime.plant import Run, load_plant
from twin.runtime.simulation import simulate

ONE_WAY, TWO_WAY = Layout(routing="one-way"), Layout(routing="two-way")
ORDERS, PIECES = Cart(10, "sort-while-pick"), Cart(30, "pick-then-sort")

missed: list[str] = []


def show(figure: str, value: float, target: float | None = None) -> None:
    if target is None:
        print(f"{figure}: {value:.2f}", flush=True)
    elif not at_most(figure, value, target):
        missed.append(figure)


def timed(problem: Problem, method: Method) -> tuple[Trips, float]:
    began = time.process_time()
    trips = make_trips(problem, method, Budget())
    checked_batches(problem, trips)
    return trips, time.process_time() - began


def gaps(
    count: int, layout: Layout, cart: Cart, seeds: int, gap: float | None, seconds: float | None
) -> None:
    results = []
    for seed in range(seeds):
        problem = Problem(random_orders(count, layout, seed), layout, cart, Crew())
        trips, took = timed(problem, "shortest")
        results.append((100 * (1 - relax(problem, Budget()).bound / problem.distance(trips)), took))
    case = f"{count} orders, {layout.aisles} aisles, {layout.routing}, {cart.sorting}"
    show(f"{case}: mean gap, %", fmean(gap for gap, _ in results), gap)
    show(f"{case}: slowest, s", max(took for _, took in results), seconds)


def distance(seeds: int) -> None:
    gaps(2160, ONE_WAY, ORDERS, seeds, 0.8, 10)
    gaps(2160, ONE_WAY, PIECES, seeds, 1.5, 10)
    gaps(2160, TWO_WAY, ORDERS, seeds, 0.8, 10)
    gaps(2160, TWO_WAY, PIECES, seeds, 3, 10)
    gaps(360, ONE_WAY, PIECES, seeds, 3.4, 10)


def large(seeds: int) -> None:
    for layout in (ONE_WAY, TWO_WAY):
        for cart in (ORDERS, PIECES):
            gaps(21_600, layout, cart, 1, None, 30)
    gaps(1080, Layout(aisles=30), ORDERS, 1, None, None)
    show("peak memory, MB", peak_megabytes(), 1000)


def blocking(seeds: int) -> None:
    for pick_seconds, target in ((5, 7.1), (10, 7.3)):
        crew, results = Crew(pick_seconds=pick_seconds), []
        for seed in range(seeds):
            problem = Problem(random_orders(720, ONE_WAY, seed), ONE_WAY, ORDERS, crew)
            trips, took = timed(problem, "least-blocking")
            results.append((evaluate(problem, trips), took))
        case = f"least-blocking, 720 orders, {pick_seconds}:1"
        cost = fmean(timing.walk_seconds + timing.blocked_seconds for timing, _ in results) / 720
        show(f"{case}: walk plus delay, s an order", cost, target)
        show(f"{case}: makespan, s", fmean(timing.makespan_seconds for timing, _ in results))
        show(f"{case}: slowest, s", max(took for _, took in results), 5)


def simulated(seeds: int, **keys: object) -> float:
    """Walk plus delay for each order, from the controller on the SimPy model."""
    plant = load_plant("aisles", [f"cells.aisles.{key.replace('__', '.')}={keys[key]}" for key in keys])
    files = [OrderFile(tuple(random_orders(720, ONE_WAY, seed)), 0, 0, ()) for seed in range(seeds)]
    cells = [simulate(Run(plant, seed, file))["cells"]["aisles"] for seed, file in enumerate(files)]
    return fmean(cell["walk_seconds_per_order"] + cell["blocked_seconds"] / 720 for cell in cells)


def variation(seeds: int) -> None:
    for pick_seconds in (5, 10):
        for spread in (0.0, 0.3):
            keys = {"pick_seconds": pick_seconds, "pick_variation": spread}
            case = f"{pick_seconds}:1, pick times vary by {spread:.0%}"
            show(f"{case}: shortest", simulated(seeds, batching="shortest", **keys))
            once = simulated(seeds, batching="least-blocking", planning__replan_trips=0, **keys)
            show(f"{case}: least-blocking, planned once", once)
            if spread:
                show(f"{case}: least-blocking, revised", simulated(seeds, batching="least-blocking", **keys))


def main() -> None:
    parts: dict[str, Callable[[int], None]] = {f.__name__: f for f in (distance, large, blocking, variation)}
    parser = parser_of(__doc__, parts)
    parser.add_argument("--seeds", type=int, default=8)
    arguments = parser.parse_args()
    warm("least-blocking")
    for name in arguments.parts:
        parts[name](arguments.seeds)
    sys.exit(bool(missed))


if __name__ == "__main__":
    main()
