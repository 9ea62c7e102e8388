"""Queries bound to a schema, the families of the paper, and counting."""
