"""Amounts of money, QALYs or any other outcome."""
