"""Shows a stored run: as tables, plots, a page or a workbook."""
