"""What to do with a rig: train it, record it, diagnose it. docs/api.md is the guide.

Names are imported on first use, so that `twinrig --help` does not wait for NumPy.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
