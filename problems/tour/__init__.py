"""A tour of a user's own catalogue, with their own spacecraft."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
