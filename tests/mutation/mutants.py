"""Cosmic Ray's mutations of arithmetic, one for each operator or number, and how one is put into running code."""

import hashlib
import sys
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from types import FunctionType

from cosmic_ray.ast import ast_nodes, get_ast
from cosmic_ray.plugins import get_operator
from parso.tree import NodeOrLeaf

BINARY = ("Add_Sub", "Sub_Add", "Mul_Div", "Div_Mul", "FloorDiv_Mul", "Pow_Mul", "BitAnd_BitOr", "BitOr_BitAnd")
COMPARISONS = ("Lt_GtE", "LtE_Gt", "Gt_LtE", "GtE_Lt", "Eq_NotEq", "NotEq_Eq")
OPERATORS = [
    get_operator(f"core/{name}")()
    for name in (
        "NumberReplacer",
        "ReplaceUnaryOperator_Delete_USub",
        "ReplaceUnaryOperator_Delete_Invert",
        *(f"ReplaceBinaryOperator_{pair}" for pair in BINARY),
        *(f"ReplaceComparisonOperator_{pair}" for pair in COMPARISONS),
    )
]
# Cosmic Ray has no operator for these.
OPPOSITES = {"min": "max", "minimum": "maximum", "argmin": "argmax", "+=": "-=", "*=": "/="}
OPPOSITES |= {second: first for first, second in OPPOSITES.items()}
MESSAGES = {"Note", "Caution", "InputError"}


def digest(text: str) -> str:
    return hashlib.sha1(text.encode()).hexdigest()[:12]


@dataclass(frozen=True)
class Mutant:
    """One token of a file, replaced.

    Attributes:
        key: names it for as long as its line reads the same.
        version: a digest of the function that holds it.
        statement: the mutated statement at the top level of the module, which defines `defined`.
        lines: a test that runs any of these may notice it. Empty for a constant of the module.
    """

    path: str
    line: int
    column: int
    old: str
    new: str
    key: str
    version: str
    defined: str
    statement: str
    lines: range

    def apply(self) -> None:
        """Change the imported module, for good."""
        names = vars(import_module(self.path.removesuffix(".py").replace("/", ".")))
        before = names[self.defined]
        for each in names.values():
            if hasattr(each, "cache_clear"):
                each.cache_clear()
        if self.lines:
            scratch = dict(names)
            exec(self.statement, scratch)
            _graft(before, scratch[self.defined])
            return
        exec(self.statement, names)
        for name, module in list(sys.modules.items()):
            if name.startswith("finpop_core") and vars(module).get(self.defined) is before:
                setattr(module, self.defined, names[self.defined])


def _graft(old: object, new: object) -> None:
    """Give a function or class another's code, so that all who imported it see the change."""
    if isinstance(old, FunctionType) and isinstance(new, FunctionType):
        old.__code__, old.__defaults__, old.__kwdefaults__ = new.__code__, new.__defaults__, new.__kwdefaults__
    elif isinstance(old, type):
        for name, member in vars(new).items():
            if isinstance(member, int | float):
                setattr(old, name, member)
            elif not isinstance(member, type):
                _graft(vars(old).get(name), member)
    for wrapped in ("fget", "func", "__wrapped__"):
        if not isinstance(old, type) and hasattr(old, wrapped):
            _graft(getattr(old, wrapped), getattr(new, wrapped))


def _is_message(node: NodeOrLeaf) -> bool:
    return node.type in ("raise_stmt", "fstring") or (
        node.type == "atom_expr" and node.get_first_leaf().value in MESSAGES
    )


def _only_words(leaf: NodeOrLeaf) -> bool:
    """Whether a token lies in a type, in a message, or in the condition of a block that only gives a message."""
    node = leaf
    while (parent := node.parent) is not None:
        at = next(at for at, child in enumerate(parent.children) if child is node)
        previous = getattr(parent.children[at - 1], "value", "") if at else ""
        if _is_message(node) or previous == "->" or (previous == ":" and parent.type in ("tfpdef", "annassign")):
            return True
        if parent.type == "if_stmt" and previous in ("if", "elif"):
            block = parent.children[at + 2].children[1:]
            words = [each.type == "simple_stmt" and any(map(_is_message, ast_nodes(each))) for each in block]
            if words[-1] and "return " not in block[-1].get_code() and len(parent.children) == at + 3:
                return all(words) or block[-1].children[0].type == "raise_stmt"
        node = parent
    return False


def _replacements(tree: NodeOrLeaf) -> Iterator[tuple[NodeOrLeaf, str]]:
    """Each token that can be mutated, and what it becomes."""
    for node in ast_nodes(tree):
        if node.type in ("name", "operator") and node.value in OPPOSITES:
            yield node, OPPOSITES[node.value]
        binary = node.type == "operator" and node.parent.type in ("arith_expr", "term", "power", "expr", "and_expr")
        if not binary and node.type not in ("number", "factor", "comparison"):
            continue
        for operator in OPERATORS:
            for index, (_, end) in enumerate(dict.fromkeys(operator.mutation_positions(node))):
                leaf = tree.get_leaf_for_position(end)
                # An operator changes the node in place, so the node is put back after its text is read.
                children, value = list(getattr(node, "children", ())), leaf.value
                mutated = operator.mutate(node, index)
                new = (mutated.children[children.index(leaf)] if children else mutated).get_code(False).strip()
                if children:
                    node.children = children
                leaf.value = value
                yield leaf, new


def mutants_of(path: str) -> Iterator[Mutant]:
    """Every mutant of one file."""
    source, seen = Path(path).read_text(encoding="utf-8"), Counter[str]()
    tree, text = get_ast(source), source.splitlines(keepends=True)
    for leaf, new in sorted(_replacements(tree), key=lambda each: each[0].start_pos):
        above = [leaf]
        while above[-1].parent is not tree:
            above.append(above[-1].parent)
        top, (line, column) = above[-1], leaf.start_pos
        holder = next((each for each in reversed(above) if each.type == "funcdef"), top)
        named = top.children[-1] if top.type == "decorated" else top
        constant = named.type not in ("funcdef", "classdef")
        is_alias = constant and not top.get_first_leaf().value.isupper()
        if is_alias or _only_words(leaf):
            continue
        # A default is in force wherever its function or class runs.
        near = next((each for each in above if each.type in ("simple_stmt", "parameters")), None)
        inside = near is None or (near.type == "simple_stmt" and holder.type == "funcdef")
        near = next(each for each in above if each.parent.type in ("suite", "file_input")) if inside else holder
        last = near.end_pos[0] if not inside or near.type == "simple_stmt" else line + 1
        # No line of a class runs if it has only fields, so its defaults count as constants.
        fields = not constant and not any(each.type == "funcdef" for each in ast_nodes(top))
        mutated = list(text)
        mutated[line - 1] = text[line - 1][:column] + new + text[line - 1][column + len(leaf.value) :]
        key = f"{path}: {mutated[line - 1].strip()}"
        seen[key] += 1
        yield Mutant(
            path,
            line,
            column,
            leaf.value,
            new,
            f"{key} #{seen[key]}",
            digest("".join(text[holder.start_pos[0] - 1 : holder.end_pos[0] - 1])),
            top.get_first_leaf().value if constant else named.name.value,
            "".join(mutated[top.start_pos[0] - 1 : top.end_pos[0] - 1]),
            range(0) if constant or fields else range(near.start_pos[0], last),
        )
