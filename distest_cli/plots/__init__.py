"""Pictures of stored tables, in one style."""
