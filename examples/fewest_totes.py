from twin.policies import ConveyorTote, ConveyorView


class FewestTotes:
    """Of the places that bring a tote on, take the one to which the fewest are on their way."""

    def route(self, tote: ConveyorTote, view: ConveyorView) -> tuple[str, str]:
        way = min(view.ways, key=lambda way: way.totes)
        return way.place, f"{way.totes} totes are on their way there"
