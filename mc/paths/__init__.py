"""The samplers of rule models. Start with `measures`, which picks one."""
