"""Panels: periods x nodes tables of numbers."""
