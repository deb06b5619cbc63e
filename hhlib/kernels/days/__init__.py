"""Households day by day."""
