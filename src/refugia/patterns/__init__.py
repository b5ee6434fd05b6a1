"""Naming, measuring and predicting spatial patterns. These functions read fields, and do not make them."""
