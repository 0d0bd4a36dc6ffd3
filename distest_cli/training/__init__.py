"""From a source to a trained design."""
