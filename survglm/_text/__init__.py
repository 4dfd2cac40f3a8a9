"""Kept only for the class that saved results name."""
