"""Queries as text in the query language, which `language.parse` reads back exactly."""

import datetime
import json
import re

from .syntax import Among, Between, BitRange, Branches, Combined, Compared, Count, Flag, Not, Query, Truth, Value

OPERATORS = {"any": "or", "parity": "xor", "all": "and"}  # From the loosest to the tightest.
KEYWORDS = frozenset({*OPERATORS.values(), "not", "in", "between", "true", "false", "missing"})

_PLAIN_NAME = re.compile(r"[^\W\d][\w.-]*")


def query_text(query: Query) -> str:
    match query:
        case Truth(value):
            return value_text(value)
        case Flag(name):
            return name_text(name)
        case Among():
            return _membership(query, "==", "in")
        case Not(Among() as among):
            return _membership(among, "!=", "not in")
        case Between(name, low, high):
            return f"{name_text(name)} between {value_text(low)} and {value_text(high)}"
        case Compared(name, relation, value):
            return f"{name_text(name)} {relation} {value_text(value)}"
        case Not(inner):
            return f"not {_operand(inner)}"
        case Combined(gate):
            return f" {OPERATORS[gate]} ".join([_operand(item) for item in query.items])
        case Count(relation, k, items):
            return f"{relation}({k}, [{', '.join([query_text(item) for item in items])}])"
        case BitRange(names, low, high):
            return f"bit_range([{', '.join(map(name_text, names))}], {low}, {high})"
        case Branches(nodes):
            texts = (f"n{i}: ({name_text(c)}, {_child(low)}, {_child(high)})" for i, (c, low, high) in enumerate(nodes))
            return f"diagram({', '.join(texts)})"
    raise TypeError(f"{type(query).__name__} is no kind of query")


def name_text(name: str) -> str:
    """A column's name, in quotes unless it is a plain word."""
    return name if _PLAIN_NAME.fullmatch(name) and name.lower() not in KEYWORDS else value_text(name)


def value_text(value: Value) -> str:
    if value is None:
        return "missing"
    if isinstance(value, datetime.date):
        return f'date("{value.isoformat()}")'
    if isinstance(value, str):
        return json.dumps(value, ensure_ascii=not value.isprintable())
    return repr(value).lower()


def label_text(label: str) -> str:
    """A code's label as a value: a whole number needs no quotes."""
    return label if re.fullmatch(r"0|-?[1-9][0-9]{0,14}", label) else value_text(label)


def _membership(query: Among, one: str, several: str) -> str:
    values = ", ".join(map(value_text, query.values))
    return name_text(query.name) + (f" {one} {values}" if len(query.values) == 1 else f" {several} [{values}]")


def _operand(query: Query) -> str:
    return f"({query_text(query)})" if isinstance(query, Combined) else query_text(query)


def _child(child: bool | int) -> str:
    return value_text(child) if isinstance(child, bool) else f"n{child}"
