"""The report's answers to its questions, as plain sentences."""
