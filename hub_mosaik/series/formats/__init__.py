"""From a file's bytes to a table of cells: CSV, Excel, Parquet and EPW."""
