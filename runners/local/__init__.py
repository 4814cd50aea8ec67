"""Running a job in this process, on Beam's DirectRunner."""
