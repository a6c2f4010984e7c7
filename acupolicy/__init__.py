"""Policy learning with asymmetric counterfactual utilities.

The names in __init__.pyi are the public interface. Each is imported on first use, so that start-up stays quick.
"""

import lazy_loader

from acupolicy.common import VERSION

__version__ = VERSION
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
