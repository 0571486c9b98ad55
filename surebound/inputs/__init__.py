"""What the user gives a verb. Start with `options`, which declares each option once.

`arguments` checks their values, `models` loads a model, and `cases` lists what is asked of it.
"""
