"""What every kind of model reads in the same way."""
