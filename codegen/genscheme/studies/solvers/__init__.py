"""Answers without sampling, for a few coordinates."""
