"""python -m tests.mutation [paths]: break each formula in turn, and list the errors that no quick test notices."""

import argparse
import gc
import os
import pickle
import random
import re
import sys
import tomllib
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from itertools import accumulate, takewhile
from pathlib import Path

if find_spec("cosmic_ray") is None or not hasattr(os, "fork"):
    sys.exit("This needs Linux, and Cosmic Ray: pip install -r tests/mutation/requirements.txt")
os.environ["OPENBLAS_NUM_THREADS"] = "1"

import pytest

from tests.mutation.mutants import Mutant, digest, mutants_of
from tests.mutation.running import Trace, forked, passes, traces

SOURCE = [f"finpop_core/{name}" for name in ("design", "priors", "estimators")]
TESTS = [f"tests/{name}" for name in ("design", "priors", "estimators", "studies", "workshop/test_reading.py")]
# For source paths that match a pattern, the tests to try first. This changes only how soon a killer is found.
LIKELIEST = {
    "roughness|intervals|shares|flags|compare|direct/": "known_sizes|replicated|limit_formulas|intervals|standardising",
    "design/(?!rough|small)": "tests/design/|known_sizes",
    "small_groups|synthetic|benchmark|common|sample.py": "test_blend_formulas|smooth|pseudo|weight_zero",
    "area_model|herriot|eblup|nested|pseudo": "test_model_formulas",
    "informative|selection": "test_selection_formulas",
    "small_area/checks": "test_checks|test_assessment",
    "adjust|linear/cells|paper|regression|stratified": "test_linear_formulas|test_choice|test_empty|sweep",
    "clustered": "test_clustered_formulas",
    "beliefs|design_based|surveyed|tilting|evidence|regression": "test_adjusted_design|test_choice|test_empty",
    "predictive/": "test_urn_|test_empty",
    "estimators/(?!small)|roughness": "test_corners",
    "overall": "overall|the_whole",
    "priors/": "tests/priors/",
    "design/|estimators/": "edges|many_priors|test_small_groups",
}
FUNCTION_BODY = r"\(.*?(?=\n\n\n|\n\n    def |\n\n    @|\Z)"
# Imported before forking, or every mutant would pay for them.
LATE_IMPORTS = ("scipy.stats", "scipy.optimize", "scipy.interpolate", "scipy.integrate", "finpop_core.examples")


@cache
def text_of(path: str | Path) -> str:
    return Path(path).read_text(encoding="utf-8")


def files(paths: list[str]) -> list[str]:
    return sorted(str(file) for path in map(Path, paths) for file in ([path] if path.is_file() else path.rglob("*.py")))


@dataclass
class Verdict:
    """The test that killed one version of a mutant, or else the tests that it has passed."""

    version: str
    killer: str | None = None
    passed: set[str] = field(default_factory=set)


@cache
def explained_places(path: str) -> dict[tuple[int, int], str]:
    """The kind of explanation, for each line and column of a file that explained.toml covers."""
    kinds, text, found = tomllib.loads(text_of(Path(__file__).with_name("explained.toml"))), text_of(path), {}
    for kind, entries in kinds.items():
        patterns = list(entries.get("anywhere", []))
        for snippet in entries.get(path.removeprefix("finpop_core/"), []):
            body = FUNCTION_BODY if re.fullmatch(r"def \w+", snippet) else ""
            patterns.append(".*?".join(re.escape(part) for part in snippet.split("…")) + body)
            if not re.search(patterns[-1], text, re.DOTALL):
                print(f"explained.toml quotes what {path} no longer has: {snippet}")
        for match in (match for pattern in patterns for match in re.finditer(pattern, text, re.DOTALL)):
            for at in range(*match.span(match.lastindex or 0)):
                found[text.count("\n", 0, at) + 1, at - text.rfind("\n", 0, at) - 1] = kind
    return found


def explanation(mutant: Mutant) -> str | None:
    return explained_places(mutant.path).get((mutant.line, mutant.column))


def places(mutant: Mutant) -> tuple[str, ...]:
    """Ever closer to a mutant: its file, its function and its line."""
    return mutant.path, mutant.version, f"{mutant.path}:{mutant.line}"


class Run:
    """A pytest plugin that takes over once the tests are collected."""

    def __init__(self, options: argparse.Namespace) -> None:
        self.options, self.store = options, Path(options.cache) / "verdicts.pickle"
        self.mutants = [mutant for path in files(options.paths) for mutant in mutants_of(path)]
        if options.sample:
            self.mutants = random.Random(0).sample(self.mutants, options.sample)
        self.traces: dict[str, tuple[str, Trace]]
        self.verdicts: dict[str, Verdict]
        self.traces, self.verdicts = pickle.loads(self.store.read_bytes()) if self.store.exists() else ({}, {})
        self.tests: dict[str, pytest.Item] = {}
        self.stamps: dict[str, str] = {}
        self.kills, self.tries = Counter[tuple[str, str]](), Counter[tuple[str, str]]()

    def pytest_runtestloop(self, session: pytest.Session) -> bool:
        if session.testsfailed:
            pytest.exit("The tests could not be collected.", 2)
        # The score must hold on a machine that lacks the reference data.
        self.tests = {each.nodeid: each for each in session.items if "reference" not in vars(each)["fixturenames"]}
        self.stamps = {name: digest(name + text_of(test.path)) for name, test in self.tests.items()}
        for name in LATE_IMPORTS:
            import_module(name)
        try:
            self.trace()
            # What libraries set up on first use is set up once, here.
            for name in [name for name in self.tests if self.traces[name][1].lines][::40]:
                passes(self.tests[name], 60)
            gc.freeze()
            for mutant in self.mutants:
                self.learn(mutant, [], self.verdicts.get(mutant.key, Verdict("")).killer)
            for done, mutant in enumerate(self.mutants):
                print(f"{done} of {len(self.mutants)}", end="\r", file=sys.stderr)
                self.judge(mutant)
                if done % 200 == 0:
                    self.save()
        finally:
            self.save()
        return True

    def save(self) -> None:
        self.store.parent.mkdir(exist_ok=True)
        self.store.write_bytes(pickle.dumps((self.traces, self.verdicts)))

    def trace(self) -> None:
        """Find which lines each test runs. A slow test is not tried again until its file changes."""
        core = digest("".join(map(text_of, files(SOURCE))))
        known = {name: self.traces[name] for name in self.tests if name in self.traces}
        fresh = {
            name for name, (stamp, trace) in known.items() if stamp == self.stamps[name] + core * bool(trace.lines)
        }
        stale = [name for name in self.tests if name not in fresh]
        for name, trace in zip(stale, traces([self.tests[name] for name in stale]), strict=True):
            self.traces[name] = self.stamps[name] + core * bool(trace.lines), trace
        print(f"{sum(bool(self.traces[name][1].lines) for name in self.tests)} of {len(self.tests)} tests are quick")

    def reaching(self, mutant: Mutant) -> dict[str, float]:
        """The tests that run the mutated line, or a line that names the mutated constant, and their seconds."""
        lines = {mutant.path: set(mutant.lines)}
        # A cached function runs in only the first of the tests that depend on it.
        for path in [] if mutant.lines and not mutant.statement.startswith("@cache") else {mutant.path, *files(SOURCE)}:
            lines[path] = {at for at, line in enumerate(text_of(path).split("\n"), 1) if mutant.defined in line}
        lines = {path: wanted for path, wanted in lines.items() if wanted}
        return {
            name: trace.seconds
            for name, trace in ((name, self.traces[name][1]) for name in self.tests)
            if any(not wanted.isdisjoint(trace.lines.get(path, ())) for path, wanted in lines.items())
        }

    def in_order(self, mutant: Mutant, seconds: dict[str, float], passed: set[str], hint: str | None) -> list[str]:
        """The tests to try, the likeliest for their time first, as far as the budget goes."""
        likeliest = "|".join(tests for paths, tests in LIKELIEST.items() if re.search(paths, mutant.path))

        @cache
        def promise(name: str) -> float:
            chance = 0.3 if re.search(likeliest, name) else 0.01
            for place in places(mutant):
                chance = (self.kills[place, name] + 3 * chance) / (self.tries[place, name] + 3)
            return (chance + 1e6 * (name == hint)) / (seconds[name] + 0.03)

        # One case of a test that has passed says much about its other cases.
        done = {name for name in seconds if self.stamps[name] in passed}
        rank, cases = {}, Counter(name.partition("[")[0] for name in done)
        for name in sorted((name for name in seconds if name not in done), key=promise, reverse=True):
            cases[function := name.partition("[")[0]] += 1
            rank[name] = promise(name) / cases[function]
        ordered = sorted(rank, key=rank.__getitem__, reverse=True)
        spent = accumulate((seconds[name] for name in ordered), initial=0.0)
        return [name for name, before in zip(ordered, spent, strict=False) if before < self.options.budget]

    def judge(self, mutant: Mutant) -> None:
        """Run tests on a mutant until one fails, unless an earlier run has settled it."""
        verdict = self.verdicts.get(mutant.key, Verdict(""))
        hint, tried = verdict.killer, []
        if self.options.again or verdict.version != mutant.version or (hint and hint not in self.tests):
            verdict = Verdict(mutant.version)
        if not verdict.killer and not (verdict.passed and explanation(mutant)):
            seconds = self.reaching(mutant)
            chosen = self.in_order(mutant, seconds, verdict.passed, hint)

            def work() -> Iterator[str]:
                mutant.apply()
                return takewhile(lambda name: passes(self.tests[name], 0.5 + 4 * seconds[name]), chosen)

            tried = forked(work) if chosen else []
            verdict.killer = chosen[len(tried)] if len(tried) < len(chosen) else None
            verdict.passed = set() if verdict.killer else verdict.passed | {self.stamps[name] for name in tried}
        self.verdicts[mutant.key] = verdict
        self.learn(mutant, tried, None if verdict.killer == hint else verdict.killer)

    def learn(self, mutant: Mutant, passed: list[str], killer: str | None) -> None:
        """A test that passes has failed only a little, since the mutant may be one that no test can kill."""
        for place in places(mutant):
            self.tries.update({(place, name): 0.2 for name in passed})
            for counts in (self.kills, self.tries) if killer else ():
                counts[place, killer] += 1

    def report(self) -> int:
        """Print the unexplained survivors, and the score of each folder. Returns how many there are."""
        counts, kinds = defaultdict[str, Counter[str]](Counter), Counter[str]()
        for mutant in self.mutants:
            verdict, kind = self.verdicts[mutant.key], explanation(mutant)
            fate = "killed" if verdict.killer else "explained" if kind else "unexplained"
            for folder in (mutant.path.split("/")[1], "total"):
                counts[folder].update(["mutants", fate])
            kinds.update([kind] if kind and not verdict.killer else [])
            if fate == "unexplained":
                line = text_of(mutant.path).split("\n")[mutant.line - 1]
                shown = f"{line[: mutant.column]}⟦{mutant.old} → {mutant.new}⟧{line[mutant.column + len(mutant.old) :]}"
                print(f"{mutant.path}:{mutant.line}: {shown.strip()}{'' if verdict.passed else '  (no test runs it)'}")
        columns = ("mutants", "killed", "explained", "unexplained")
        for folder in ("", *sorted(counts)):
            print(f"{folder:12}", *(f"{counts[folder][name] if folder else name:>12}" for name in columns))
        print("Explained:", ", ".join(f"{kind} {count}" for kind, count in kinds.most_common()))
        return counts["total"]["unexplained"]


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m tests.mutation", description=__doc__)
    parser.add_argument("paths", nargs="*", default=SOURCE, help="files or folders to mutate")
    parser.add_argument("--tests", nargs="+", default=TESTS + SOURCE, help="where the tests and examples are")
    parser.add_argument(
        "--budget", type=float, default=1, help="seconds of tests for a mutant; the next run goes on from there"
    )
    parser.add_argument("--sample", type=int, help="take this many mutants at random")
    parser.add_argument("--again", action="store_true", help="do not trust the verdicts of earlier runs")
    parser.add_argument("--cache", default=".mutation_cache", help="the folder that keeps the verdicts")
    run = Run(parser.parse_args())
    unused = [
        f"-pno:{name}" for name in ("cacheprovider", "logging", "xdist", "unraisableexception", "threadexception")
    ]
    if failed := pytest.main([*run.options.tests, "-qqs", "--assert=plain", *unused], [run]):
        return failed
    return int(run.report() > 0)


if __name__ == "__main__":
    sys.exit(main())
