"""Infection in households: exact final-size inference and vaccination predictions."""

import lazy_loader

__version__ = "0.4.0"

# The names are listed in __init__.pyi, where editors see them. Each is loaded when first used.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
