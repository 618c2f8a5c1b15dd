"""The results folder: its schema, manifest and Parquet files."""
