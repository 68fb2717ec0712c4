"""A result in plain words, for the terminal, the page and the workbook. Nothing here draws."""
