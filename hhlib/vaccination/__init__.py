"""Vaccination strategies, predicted protection and trial design."""
