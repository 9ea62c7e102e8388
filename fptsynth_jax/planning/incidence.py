"""The paper's parameter: the treewidth of the graph that links each query to the columns it reads."""

import math
from collections import Counter

from ..workloads.queryset import QuerySet
from .ordering import Graph, best_order


def incidence_width(queries: QuerySet) -> int:
    """An upper bound on the incidence treewidth of the queries and requirements, from a heuristic order."""
    sizes = queries.domain.sizes
    twins = Counter(term.columns for term in (*queries.terms, *queries.domain.requirements))
    for scope in queries.marginals:
        twins[scope] += math.prod(sizes[column] for column in scope)
    nodes, width = len(sizes), 0
    cliques: list[tuple[int, ...]] = []
    for scope, count in twins.items():
        if count >= len(scope):
            # So many queries on one scope are best eliminated first, which leaves the scope as a clique.
            cliques.append(scope)
            width = max(width, len(scope))
        else:
            cliques += [(query, column) for query in range(nodes, nodes + count) for column in scope]
            nodes += count
    found = best_order(Graph([2] * nodes, cliques))
    if found.complete:
        return max(width, *map(len, found.separators))
    # Either side of a bipartite graph, with one node of the other at a time, is a decomposition.
    return min(len({column for scope in twins for column in scope}), sum(twins.values()))
