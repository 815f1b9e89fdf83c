"""What problems are made of: arrays that may be too long to hold whole, the forms of A, and choices of entries."""
