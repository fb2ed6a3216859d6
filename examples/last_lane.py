"""A sorter policy of one's own. From this folder:

twin compare sorter --vary cells.sorter.policy=incidental,last_lane:KeepTheLastLane
"""

from twin.policies import SorterOrder, SorterView


class KeepTheLastLane:
    """An order that has far to go ties a lane up for long, so it may not take the last one."""

    def admit(self, order: SorterOrder, loop: SorterView) -> tuple[bool, str]:
        to_come = order.size - order.seen
        if loop.free_lanes == 1 and to_come > 3:
            return False, f"{to_come} of its totes are still to come"
        return True, "a lane can be spared"
