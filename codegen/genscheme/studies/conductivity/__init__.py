"""The conductivity of charged particles."""
