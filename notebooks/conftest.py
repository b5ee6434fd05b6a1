def pytest_collectstart(collector: object) -> None:
    # Prose may differ in the last digit between processors. nbval still compares every verdict, as plain text.
    if hasattr(collector, "skip_compare"):
        collector.skip_compare += ("text/markdown", "text/html")
