"""`finpop_core.examples` as an import path. The examples themselves are in the package `finpop`."""

import sys

import finpop_core

sys.modules[__name__] = finpop_core.__getattr__("examples")
