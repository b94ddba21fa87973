"""Hiding observations so that they resemble the gaps, scoring on them, and widening a band."""
