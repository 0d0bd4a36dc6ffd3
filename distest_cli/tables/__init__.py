"""Tables as people have them: text, workbooks, Parquet and DataFrames, stacked or joined."""
