"""What every layer uses: errors, estimates, text, files and the machine."""
