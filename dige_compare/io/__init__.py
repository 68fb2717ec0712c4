"""Reading tables, workbooks and vendor exports, and writing results."""
