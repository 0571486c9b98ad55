"""Rule models: an integer state, and guarded rules that change it.

Start with `model` and `expressions`; `interpreter` defines what they mean. `draft` and `builder` assemble a model,
`sure_constants` and `prism_expressions` read expressions from text, and `hooks` and `simulations` call the user's code.
The rest turn one model into another. `reachability`, `cycles`, `rewards` and `modes` change the question, `clocks`
removes laws that are not exponential, and `counters` and `factors` make a step cheaper, with the tools in `terms`.
"""
