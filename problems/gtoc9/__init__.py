"""GTOC 9: a campaign of missions removes debris from Sun-synchronous orbits at the least cost."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
