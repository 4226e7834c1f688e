"""What a scheme is written in, and its trace."""
