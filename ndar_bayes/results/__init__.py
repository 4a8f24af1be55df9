"""What users get back: fits and posteriors, and how they are shown and saved."""
