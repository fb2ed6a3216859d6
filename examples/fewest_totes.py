from twin.policies import ConveyorTote, ConveyorView, ConveyorWay


class FewestTotes:
    """Of the ways that bring a tote on, take the one with the fewest totes."""

    def route(self, tote: ConveyorTote, view: ConveyorView) -> tuple[ConveyorWay, str]:
        way = min(view.ways, key=lambda way: way.totes)
        return way, f"{way.totes} totes are on this way"
