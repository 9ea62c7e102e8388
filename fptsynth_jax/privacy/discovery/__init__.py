"""Finding a schema privately. Only `pollster` touches exact counts."""
