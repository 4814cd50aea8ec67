"""Live sources, as readers that can be checkpointed. A runner polls them."""
