"""Where simulations run under pytest: in this process, in a forked child, or on xdist workers."""
