"""One module per study. Each has ``rows(quick: bool) -> Iterator[Row]``; quick runs use fewer samples."""

NAMES = ("sorter", "workstation", "miniload", "batching", "blocking", "brigade", "zones")
