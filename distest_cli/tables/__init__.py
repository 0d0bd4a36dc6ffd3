"""Tables as people have them: CSV, TSV and xlsx, read in chunks."""
