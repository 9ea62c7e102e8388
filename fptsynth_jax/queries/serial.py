"""Queries in JSON files. A query is stored as its text, which is exact and which people can edit."""

from ..errors import QueryError
from .language import parse
from .syntax import Query


def query_to_json(query: Query) -> str:
    return str(query)


def query_from_json(obj: object) -> Query:
    if not isinstance(obj, str):
        raise QueryError(f'a stored query must be text, such as "age >= 18 or not married", not {obj!r:.80}.')
    return parse(obj)
