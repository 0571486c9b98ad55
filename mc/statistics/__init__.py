"""What every sampler shares. Start with `stopping`, which runs any of them to a precision.

`streams`, `discrete` and `hazards` draw random numbers. `tally` sums the scores, `intervals` and `ratios` make
intervals of the sums, and `modes` accounts for each failure mode.
"""
