"""Run and sweep folders: identity, safe writing, loading."""
