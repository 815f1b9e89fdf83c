"""What sets and the terms of an objective have in common. They know nothing of MPI, files or methods."""
