"""Reading an output folder, and counting and wording its deviations."""
