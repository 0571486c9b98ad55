"""What every sampler shares: random streams, sums, intervals, diagnostics and stopping. Start with `running`."""
