"""The schema, reading and writing files, and the passage between values and codes."""
