"""What a chapter shows: typeset equations and tables, claims with their verdicts, overviews and sliders."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach(__name__, ["overview", "typeset"])
