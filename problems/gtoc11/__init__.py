"""GTOC 11: ten ships put thrusters on asteroids, which fly to the twelve stations of a Dyson ring."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
