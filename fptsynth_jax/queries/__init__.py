"""Boolean functions of a row: expressions over column names, and their reduced diagrams."""
