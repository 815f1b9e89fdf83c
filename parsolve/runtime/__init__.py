"""What a running solve needs of its process: compiled kernels, a way to hear a stop, and its caller's hooks."""
