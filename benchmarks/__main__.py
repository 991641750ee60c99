"""Run the benchmarks and print their tables as Markdown."""

import argparse
import importlib
import os
import platform

SUITES = ("speed", "pages", "coverage")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python run.py bench")
    parser.add_argument("suites", nargs="*", help=f"any of {', '.join(SUITES)} (default: speed and pages)")
    suites = parser.parse_args().suites or SUITES[:2]
    if not set(suites) <= set(SUITES):
        parser.error(f"the suites are {', '.join(SUITES)}")
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    for suite in suites:
        print()
        importlib.import_module(f"benchmarks.{suite}").main()


if __name__ == "__main__":
    main()
