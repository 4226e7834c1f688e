"""Rewrites that keep the digits which a plain formula loses."""
