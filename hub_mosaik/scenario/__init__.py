"""The scenario format: its objects, their loading and checks, and the schema."""
