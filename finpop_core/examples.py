"""`finpop_core.examples` as an import path. The examples themselves are in teaching/."""

import sys

from finpop.teaching import examples

sys.modules[__name__] = examples
