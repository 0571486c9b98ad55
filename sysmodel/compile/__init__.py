"""Turns a RuleModel into native functions, and holds what every compiled kernel needs.

Start with `program`. It has `llvm_model` write IR, `jit` compile it, and `hooks` compile the user's Python. Kernels
call the result through `machine`, keep states in `states`, are decorated by `kernel`, and run on `workers`.
"""
