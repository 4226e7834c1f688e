"""The periodic 1/r energy of the charges: its settings, its tables and its checks."""
