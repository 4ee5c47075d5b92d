"""GTOC X: trees of settlements spread from Sol over a galaxy of 100,000 stars."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
