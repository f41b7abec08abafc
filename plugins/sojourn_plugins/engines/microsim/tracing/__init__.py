"""Turns element-wise NumPy code into one pass of machine code. It knows nothing of models.

The code is run once on `Traced` arrays, which hold no numbers, and write what is done to them into
a `Program`. `Machine` compiles that. The arithmetic is NumPy's own, operation for operation.
"""
